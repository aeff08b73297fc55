"""Damaged files give a sound network or an InputError. QSIM_FUZZ sets the number of rounds."""

import io
import os
import random
import re

import numpy as np
import pytest
import scipy.sparse

from qscli.errors import InputError
from qscli.networks.readers import FORMATS
from tests.readers.samples import SAMPLES, read
from tests.readers.test_sources import PACKED

ROUNDS = int(os.environ.get("QSIM_FUZZ", "1000"))
PIECES = [
    *(bytes([byte]) for byte in b"\n\n\r\t ,;|\"'#%*[]{}<>&\\:-.01a\0\xff"),
    *b"-1 1e999 nan 99999999999999999999 9223372036854775807 4294967296 \xc2\xa0 \xd9\xa3".split(),
    *b'"" source target layer'.split(),
]


def binary_samples():
    scipy.sparse.save_npz(sparse := io.BytesIO(), scipy.sparse.eye_array(4, k=1).tocsr())
    np.save(dense := io.BytesIO(), np.eye(3))
    return [sparse.getvalue(), dense.getvalue(), *PACKED.values()]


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


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files(tmp_path):
    draw = random.Random(ROUNDS)
    samples = [text.encode() for text, _ in SAMPLES.values()] + binary_samples()
    opened = 0
    for _ in range(ROUNDS):
        data = mutated(draw, samples)
        format = draw.choice(FORMATS) if draw.random() < 0.3 else None
        try:
            network = read(tmp_path, data, format)
        except InputError:
            continue
        except Exception as error:
            raise AssertionError(f"{data!r} as {format}") from error
        opened += 1
        assert len(set(network.labels.tolist())) == len(network.labels), data
        for edges in network.layers:
            assert edges.dtype == np.int32 and edges.shape[1:] == (2,), data
            assert ((edges >= 0) & (edges < len(network.labels))).all(), data
    assert opened > ROUNDS / 5
