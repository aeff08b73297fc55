import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import tarfile
import zipfile

import pytest

from qscli.errors import InputError
from qscli.networks.readers import limits, read_network
from qscli.networks.readers.text import decode
from tests.command import finish, start
from tests.readers.samples import NUMBERED, PLAIN, edges_of, matlab_of, pairs, read, workbook_of

EDGES = PLAIN.encode()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return stream.getvalue()


PACKED = {
    "gzip": gzip.compress(EDGES, mtime=0),
    "bzip2": bz2.compress(EDGES),
    "xz": lzma.compress(EDGES),
    "konect": bz2.compress(
        tarred({"x/README.x": b"?", "x/meta.x": b"?", "x/ent.x.name": b"?", "x/out.x": EDGES})
    ),
    "netzschleuder": zipped({"nodes.csv": b"?", "gprops.csv": b"?", "edges.csv": EDGES}),
    "repository": zipped({"readme.html": b"?", "x.txt": EDGES, "__MACOSX/._x.txt": b"?"}),
    "suitesparse": gzip.compress(tarred({"x/x_coord.mtx": b"?", "x/x.mtx": EDGES}), mtime=0),
}


@pytest.mark.parametrize("kind", PACKED)
def test_archives_open_from_files_and_standard_input(tmp_path, monkeypatch, kind):
    assert edges_of(read(tmp_path, PACKED[kind])) == NUMBERED
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PACKED[kind])))
    assert edges_of(read_network("-")) == NUMBERED


@pytest.mark.parametrize("kind", PACKED)
def test_cut_archives_are_refused(tmp_path, kind):
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, PACKED[kind][:-6])


def test_a_pipe_is_read_once():
    reader, writer = os.pipe()
    os.write(writer, PACKED["netzschleuder"])
    os.close(writer)
    assert edges_of(read_network(f"/dev/fd/{reader}")) == NUMBERED
    os.close(reader)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    data = f"Zoë,João{end}João,Œil{end}".encode(encoding)
    assert edges_of(read(tmp_path, data)) == pairs("Zoë-João João-Œil")


def test_an_unknown_code_page_keeps_the_graph_and_says_so(tmp_path):
    network = read(tmp_path, "Анна Рита\nРита Юля\n".encode("cp1251"))
    assert (len(network.labels), len(edges_of(network))) == (3, 2)
    assert "not UTF-8" in network.reading


@pytest.mark.parametrize("text", ["é b", "1\xa02", "l’eau €", "1 2\n" * 10**5 + "José 1"], ids=len)
def test_little_evidence_of_an_encoding_is_enough(text):
    encodings = "utf-8", "utf-16", "utf-16-le", "utf-32-be", "cp1252"
    right = text.replace("\xa0", " ").encode() + b"\n"
    assert {decode(text.encode(own))[0] for own in encodings} == {right}


def test_nothing_is_imported_from_the_working_folder(tmp_path, monkeypatch):
    for name in ("random", "scipy", "psutil", "resource", "sitecustomize"):
        (tmp_path / f"{name}.py").write_text("open('ran', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ".")
    monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])  # as in a notebook
    assert edges_of(read(tmp_path, matlab_of(A=[[0, 1], [1, 0]]))) == pairs("0-1")
    assert not (tmp_path / "ran").exists()


def test_python_m_keeps_the_working_folder_from_the_readers(tmp_path):
    (tmp_path / "bs4.py").write_text("open('ran', 'w').close()")
    (tmp_path / "openpyxl.py").write_text("open('ran', 'w').close()")
    (tmp_path / "edges.xlsx").write_bytes(workbook_of(Edges=[[1, 2], [2, 3]]))
    outcome = finish(start("network info edges.xlsx --quick --json", cwd=tmp_path))
    assert outcome.json()["edges"] == 2
    assert not (tmp_path / "ran").exists()


def test_xml_declares_its_code_page(tmp_path):
    text = '<?xml version="1.0" encoding="cp1251"?><graph><edge source="Я" target="Ю"/></graph>'
    assert edges_of(read(tmp_path, text.encode("cp1251"))) == pairs("Я-Ю")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({"a.edges": EDGES, "b.edges": EDGES}), "several possible networks"),
        (zipped({"README": b"?"}), "no network file"),
        (zipped({"[Content_Types].xml": b"?"}), "spreadsheet"),
        (pickle.dumps([1]), "pickle"),
        (bytes(range(256)), "binary"),
        (gzip.compress(gzip.compress(gzip.compress(PACKED["konect"]))), "nested past"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("limit", "data", "message"),
    [
        ("MAX_BYTES", EDGES * 10**5, "size limit"),
        ("MAX_LINE", EDGES + b"7" * 2**21, "line 5 passes the length limit"),
        ("FREE_EXPANSION", gzip.compress(EDGES * 10**5), "decompressed size"),
        ("FREE_EXPANSION", zipped({"a": EDGES * 10**5}), "decompressed size"),
    ],
    ids=["size", "line", "gzip", "zip"],
)
def test_limits(tmp_path, monkeypatch, limit, data, message):
    monkeypatch.setattr(limits, limit, 2**20)
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_missing_files_folders_and_formats(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read_network(tmp_path / "absent")
    with pytest.raises(InputError, match="directory"):
        read_network(tmp_path)
    with pytest.raises(InputError, match="unknown --format 'pickle'"):
        read(tmp_path, EDGES, "pickle")
