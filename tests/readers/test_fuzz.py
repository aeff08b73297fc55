"""Damaged files give a sound network or an InputError. QSIM_FUZZ sets the number of rounds."""

import io
import os
import random
import re
import zipfile

import numpy as np
import pytest
import scipy.sparse

from qscli._core import adjacency
from qscli.errors import InputError
from qscli.networks.build import build_network
from qscli.networks.groups import build_groups
from qscli.networks.readers import FORMATS
from qscli.storage.network_loading import load_network
from tests import test_vertex_rates
from tests.readers import test_weights
from tests.readers.random_tables import random_table
from tests.readers.samples import SAMPLES, matlab_of, read, workbook_of
from tests.readers.test_sources import PACKED, zipped

ROUNDS = int(os.environ.get("QSIM_FUZZ", "1000"))
PIECES = [
    *(bytes([byte]) for byte in b"\n\n\r\t ,;|\"'#%*[]{}<>&\\:-.01a\0\xff"),
    *b"-1 1e999 nan 99999999999999999999 9223372036854775807 4294967296 \xc2\xa0 \xd9\xa3".split(),
    *b'"" source target layer NA weight'.split(),
]
COLUMNS = ["1", "2", "1", "2", "3", "4", "0", "source", "target"]
WORKBOOK = workbook_of(Edges=[["from", "to", "w"], [1, 2, 0.5], ["a", 3, True]])


def binary_samples():
    scipy.sparse.save_npz(sparse := io.BytesIO(), scipy.sparse.eye_array(4, k=1).tocsr())
    np.save(dense := io.BytesIO(), np.eye(3))
    np.save(rows := io.BytesIO(), [[1, 2, 0.5], [2, 3, 0], [3, 4, -1], [1, 4, 2]])
    return [sparse.getvalue(), dense.getvalue(), rows.getvalue(), *PACKED.values()]


def damaged_inside(draw):
    """Behind the checksums and the header, which would catch most damage."""
    if draw.random() < 0.05:
        data = bytearray(matlab_of(A=scipy.sparse.eye_array(4, k=1).tocsc(), s={"x": np.eye(2)}))
        for _ in range(2):
            data[draw.randrange(128, len(data))] = draw.randrange(256)
        return bytes(data)
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = draw.choice([*members, *["xl/worksheets/sheet1.xml"] * 20])
    return zipped(members | {name: mutated(draw, [members[name]])})


def mutated(draw, samples):
    parts = re.findall(rb"(?s)\w+|.", draw.choice(samples))
    for _ in range(draw.choice([0, 1, 1, 2, 3, 8])):
        start = draw.randint(0, len(parts))
        end = start + draw.choice([0, 1, 1, 2, 5, 1000])
        other = draw.choice(samples)
        parts[start:end] = draw.choice(
            [[], [draw.choice(PIECES)], [draw.choice(PIECES)], parts[start:end] * 2, [other[:20]]]
        )
    return b"".join(parts)


def check_built(raw, flags):
    network = build_network([raw], "all", **flags)
    rows = network.indptr, network.indices
    assert adjacency.find_flaw(*rows, network.vertices, network.directed) is None
    assert (network.weights is not None) == flags["weighted"]
    if flags["weighted"]:
        assert ((network.weights >= 1e-30) & (network.weights <= 1e30)).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_vertex_rates(tmp_path):
    draw, path, opened = random.Random(ROUNDS), tmp_path / "rates", 0
    samples = [test_vertex_rates.CSV.replace(",", gap).encode() for gap in ",;\t"]
    samples += [b"# label healing\nana 2\nbo 1e-3\n", b'{"label": ["bo"], "infectivity": [0]}']
    for _ in range(ROUNDS // 4):
        path.write_bytes(data := mutated(draw, samples))
        try:
            network = load_network([test_vertex_rates.GRAPH], vertex_rates=path)
        except InputError:
            continue
        except Exception as error:
            raise AssertionError(repr(data)) from error
        opened += 1
        for factors in network.factors.values():
            assert len(factors) == 4 and ((factors >= 0) & (factors <= 1e30)).all(), data
    assert opened > ROUNDS / 40


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files(tmp_path):
    draw = random.Random(ROUNDS)
    texts = [text for text, _ in SAMPLES.values()] + [random_table(s).text for s in range(40)]
    samples = [text.encode() for text in texts] + binary_samples()
    weighted = [
        *test_weights.AS_LISTED.values(),
        *test_weights.UNDIRECTED.values(),
        test_weights.GRAPHML,
    ]
    samples += [text.encode() for text in weighted if isinstance(text, str)] * 2
    opened = 0
    for _ in range(ROUNDS):
        data = mutated(draw, samples) if draw.random() < 0.95 else damaged_inside(draw)
        columns = draw.sample(COLUMNS, draw.choice([2, 3])) if draw.random() < 0.2 else ()
        format = draw.choice(FORMATS) if draw.random() < 0.3 else None
        flags = {"weighted": draw.random() < 0.3, "directed": draw.random() < 0.5}
        try:
            network = read(tmp_path, data, format, columns=columns, weighted=flags["weighted"])
            if network.memberships:
                build_groups([network])
            elif len(network.labels) < 1000:
                check_built(network, flags)
        except InputError:
            continue
        except Exception as error:
            raise AssertionError(f"{data!r} as {format}, {columns}, {flags}") from error
        opened += 1
        assert len(set(network.labels.tolist())) == len(network.labels), data
        for edges in network.layers:
            assert edges.dtype == np.int32 and edges.shape[1:] == (2,), data
            assert ((edges >= 0) & (edges < len(network.labels))).all(), data
    assert opened > ROUNDS / 5
