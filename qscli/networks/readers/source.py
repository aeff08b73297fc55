"""Get a source's bytes out of its compression and archives, known by content and not by name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from qscli.errors import InputError
from qscli.networks.readers import limits
from qscli.networks.readers.messages import NoEdges, shown

CHUNK = 2**20
ZIP = b"PK\x03\x04"
NPY = b"\x93NUMPY"
# Five integers, in either byte order: type, rows, columns, complex or not, length of the name.
MATLAB_4 = (
    rb"([\0-4]\0\0\0[\s\S]{8}[\0\1]\0\0\0[\2-@]\0\0\0"
    rb"|\0\0[\3\4][\s\S]{9}\0\0\0[\0\1]\0\0\0[\2-@])[A-Za-z]\w*\0"
)

COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
# zipfile raises RuntimeError for a password and for an unknown compression method.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)

EXPORT = "export the network as an edge list or GraphML"
FOREIGN = {
    rb"\x28\xb5\x2f\xfd": "it is compressed with Zstandard; pipe it in through `zstd -dc`",
    rb"7z\xbc\xaf|Rar!\x1a": "it is a 7z or RAR archive; unpack it first",
    rb"\x80[\x02-\x05]": f"it is a Python pickle, which could run code and is never read; {EXPORT}",
    rb"\x89HDF": "it is an HDF5 file; give a saved network by its path, uncompressed",
    rb"\xd0\xcf\x11\xe0": "it is an old or locked workbook; save it as .xlsx or CSV",
    rb"%PDF-": f"it is a PDF document; {EXPORT}",
    rb"version https://git-lfs": "it is a Git LFS pointer; get the real file with `git lfs pull`",
}

# Binary containers, XML and JSON need no line ends.
UNLINED = re.compile(
    rb"(?s)\x1f\x8b|BZh|\xfd7zXZ|PK\x03\x04|\x93NUMPY|MATLAB|.{257}ustar|[\s\0\xef\xbb\xbf\xfe\xff]*[<{[]|"
    + MATLAB_4
)
PAPERWORK = re.compile(
    r"(?i)^(\.|readme|licen[cs]e|copying|citation|(meta|ent|rel)\.)"
    r"|\.(md|rst|html?|pdf|docx?|bib|png|jpe?g|svg|py|r|m|clu|vec)$"
)
# An archive's members that match an earlier pattern are preferred.
LIKELY = [
    re.compile(
        r"(?i)^out\.|(edges?|edgelist|links)([._-]|$)"
        r"|\.(mtx|gml|graphml|gexf|net|paj|mpx|adjlist|ncol|lgl|npz|mat)(\.\w{2,3})?$"
    ),
    re.compile(r"(?i)^(?!.*(node|vertex|vertices|layers|label|gprops|target|feat|attr|info|meta))"),
    re.compile(""),
]


@dataclass(frozen=True)
class Content:
    data: bytes
    name: str  # of the innermost file, in lower case: a hint that only breaks ties
    wrappers: list[str]


def load(source: str | Path) -> Content:
    data, name = _read(source), Path(source).name
    allowed = limits.allowed_bytes(len(data))
    wrappers: list[str] = []
    while True:
        try:
            inner = _unwrap(data, name, allowed)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(
                f"the archive is cut short, damaged or locked ({shown(str(error))}); "
                "get a fresh copy or unpack it first"
            ) from None
        if inner is None:
            break
        data, name, wrapper = inner
        wrappers.append(wrapper)
        if len(wrappers) > limits.MAX_WRAPPERS:
            raise InputError(
                f"archives are nested past the limit of {limits.MAX_WRAPPERS}; unpack it first"
            )
    for magic, problem in FOREIGN.items():
        if re.match(magic, data):
            raise InputError(problem)
    return Content(data, name.lower(), wrappers)


def _read(source: str | Path) -> bytes:
    try:
        if str(source) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in; pipe a network or name a file")
            return _drain(sys.stdin.buffer, limits.MAX_BYTES)
        with Path(source).open("rb") as stream:
            check_size(os.fstat(stream.fileno()).st_size, limits.MAX_BYTES)
            return _drain(stream, limits.MAX_BYTES)
    except OSError as error:
        raise InputError(f"{error.strerror or error}; give the path of a network file") from None


def check_size(size: int, allowed: int) -> None:
    if size > limits.max_bytes():
        raise InputError(
            f"it passes the size limit of {limits.max_bytes() / 2**30:.1f} GiB (a quarter of "
            f"this machine's memory, at most {limits.MAX_BYTES >> 30} GiB); use a smaller file"
        )
    if size > allowed:
        raise InputError(
            f"its decompressed size passes the limit of {limits.MAX_EXPANSION} times the file's "
            "own; if it is a real network, unpack it first"
        )


def _drain(stream: Any, allowed: int, consumed: Callable[[], float] = lambda: 1) -> bytes:
    """Read to the end, checking on the way so that a bomb or an endless stream is refused early.

    `consumed` gives the share of the compressed input that has been used so far.
    """
    collected = io.BytesIO()
    lined, line = True, 0
    while chunk := stream.read(CHUNK):
        if not collected.tell():
            lined = not UNLINED.match(chunk)
        collected.write(chunk)
        check_size(collected.tell(), max(limits.FREE_EXPANSION, int(allowed * consumed())))
        last = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        line = line + len(chunk) if last < 0 else len(chunk) - last - 1
        if lined and line > limits.MAX_LINE:
            number = collected.getvalue().count(b"\n") + 1
            raise InputError(
                f"line {number} passes the length limit of {limits.MAX_LINE >> 20} MiB; "
                "check that this is a network file"
            )
    return collected.getvalue()


def _unwrap(data: bytes, name: str, allowed: int) -> tuple[bytes, str, str] | None:
    """The inner bytes, their name and what wrapped them; None where nothing does."""
    for kind, (magic, decompress) in COMPRESSIONS.items():
        if re.match(magic, data):
            with decompress(packed := io.BytesIO(data)) as stream:
                inner = _drain(stream, allowed, lambda: packed.tell() / len(data))
            return inner, re.sub(r"(?i)\.(gz|bz2|xz)$", "", name), kind
    if data.startswith((ZIP, b"PK\x05\x06")):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            workbook = "xl/workbook.xml" in names
            if not workbook and ("[Content_Types].xml" in names or "content.xml" in names):
                raise InputError("it is a spreadsheet or document; save the edges as .xlsx or CSV")
            if workbook or (names and all(name.endswith(".npy") for name in names)):
                check_size(sum(member.file_size for member in archive.infolist()), allowed)
                return None
            name = _choose(names, "unzip -p")
            check_size(archive.getinfo(name).file_size, allowed)
            with archive.open(name) as stream:
                return _drain(stream, allowed), PurePosixPath(name).name, f"zip, {shown(name)}"
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as bundle:
            name = _choose([member.name for member in bundle if member.isfile()], "tar -xOf")
            inner = _drain(bundle.extractfile(name), allowed)
            return inner, PurePosixPath(name).name, f"tar, {shown(name)}"
    return None


def _choose(members: list[str], extractor: str) -> str:
    """The one member that holds the edges, among READMEs and tables of vertices."""
    files = {member: PurePosixPath(member).name for member in members}
    for pattern in LIKELY:
        found = sorted(
            member
            for member, name in files.items()
            if pattern.search(name) and not PAPERWORK.search(name)
        )
        if not found:
            continue
        # SuiteSparse ships NAME.mtx with vectors called NAME_coord.mtx and the like.
        companion = found[0].removesuffix(".mtx") + "_"
        if all(other.startswith(companion) and other.endswith(".mtx") for other in found[1:]):
            return found[0]
        listed = ", ".join(map(shown, found[:6])) + ", ..." * (len(found) > 6)
        raise InputError(
            f"the archive holds several possible networks ({listed}); unpack it and name one, "
            f"or pipe one in with `{extractor} ARCHIVE MEMBER`"
        )
    raise NoEdges("the archive holds no network file; check its contents")
