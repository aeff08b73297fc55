"""Downloads the real networks of configs/table1.yaml. Run by `make data`."""

import argparse
import gzip
import http.client
import shutil
import sys
import tarfile
import tempfile
import urllib.request
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

import yaml

from qscli.errors import QsimError
from qscli.storage.atomic import replacing

CATALOGUE = Path(__file__).resolve().parents[1] / "configs" / "table1.yaml"
_PATIENCE = 60  # seconds of silence
_FAILURES = (OSError, EOFError, ValueError, zlib.error, tarfile.TarError, http.client.HTTPException)


def download(address: str, target: Path) -> None:
    """Unpacks and packs again, so that a cut transfer or an error page never becomes `target`."""
    with tempfile.TemporaryFile(dir=target.parent) as archive:
        with urllib.request.urlopen(address, timeout=_PATIENCE) as response:
            shutil.copyfileobj(response, archive)
            if missing := getattr(response, "length", 0):
                raise EOFError(f"the transfer ended {missing} bytes early")
        if not archive.tell():
            raise EOFError("the answer is empty")
        archive.seek(0)
        with (
            _edges(archive, address) as edges,
            replacing(target) as temporary,
            temporary.open("wb") as stream,
            gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream) as packed,
        ):
            while block := _read(edges):
                packed.write(block)


def _read(edges: Any) -> bytes:
    try:
        return edges.read(2**20)
    except OSError as error:  # which `replacing` would take for a failed write
        raise ValueError(f"not a sound archive ({error})") from None


@contextmanager
def _edges(archive: IO[bytes], address: str) -> Iterator[Any]:
    """SNAP serves an edge list in gzip, and KONECT a tar file in which it is named out.NAME."""
    if not address.endswith(".tar.bz2"):
        with gzip.open(archive) as edges:
            yield edges
        return
    with tarfile.open(fileobj=archive, mode="r|bz2") as tar:
        for member in tar:
            if member.isfile() and PurePosixPath(member.name).name.startswith("out."):
                yield tar.extractfile(member)
                return
    raise ValueError("the archive holds no file named out.*")


def main() -> int:
    catalogue = yaml.safe_load(CATALOGUE.read_text(encoding="utf-8"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+", choices=list(catalogue))
    parser.add_argument("--into", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--snap", required=True, metavar="URL", help="folder of SNAP's files")
    parser.add_argument("--konect", required=True, metavar="URL", help="folder of KONECT's files")
    options = parser.parse_args()
    status = 0
    for entry in (catalogue[key] for key in options.networks):
        address = f"{getattr(options, entry['home']).rstrip('/')}/{entry['archive']}"
        target = options.into / entry["file"]
        print(f"{entry['name']}: {address}", file=sys.stderr)
        try:
            options.into.mkdir(parents=True, exist_ok=True)
            download(address, target)
        except (*_FAILURES, QsimError) as error:
            status = 1
            print(
                f"{entry['name']} failed: {error}. Try again, set {entry['home'].upper()}_URL, "
                f"or save its edge list as {target.with_suffix('')}",
                file=sys.stderr,
            )
    return status


if __name__ == "__main__":
    sys.exit(main())
