"""Networks against the paper's Table I, and the samplers against a much longer switch chain."""

import json
import subprocess
import sys

import numpy as np
import pytest

from qscli._core import stubs
from qscli.networks.build import edges_of, layer_rows
from qscli.storage.network_loading import load_network


@pytest.mark.parametrize(
    ("name", "vertices", "mean", "square", "square_digit", "pearson", "modularity"),
    [
        ("PowerGrid.gml", 4941, 2.66, 10.33, 0.01, 0.003, 0.935),
        ("out.opsahl-powergrid", 4941, 2.66, 10.33, 0.01, 0.003, 0.935),
        ("CA-GrQc.txt", 4158, 6.46, 116.1, 0.1, 0.639, 0.848),
        ("out.subelj_cora_cora", 23166, 7.69, 182.3, 0.1, -0.055, 0.790),
        ("web-Stanford.txt.gz", 255265, 15.21, 30897, 1, -0.115, 0.920),
    ],
)
def test_table_one(shared, name, vertices, mean, square, square_digit, pearson, modularity):
    """The table rounds some values and truncates others, so one last digit is allowed."""
    path = shared / "networks/paper" / name
    command = [sys.executable, "-m", "qscli", "network", "info", path, "--json"]
    info = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert info["vertices"] == vertices
    assert info["mean_degree"] == pytest.approx(mean, abs=0.01)
    assert info["mean_square_degree"] == pytest.approx(square, abs=square_digit)
    assert info["assortativity"] == pytest.approx(pearson, abs=0.001)
    assert info["modularity"] == pytest.approx(modularity, abs=0.015)


@pytest.mark.parametrize(
    "source",
    [
        "ucm:n=1e4,gamma=2.3",
        "ucm:n=1e4,gamma=2.1,kmax=none",
        "ucm:n=1e4,gamma=2.7,kmax=none",
        "ucm:n=1e4,gamma=3.5,hub=9000",
    ],
)
def test_more_switches_do_not_change_the_correlations(source):
    changes = []
    for seed in range(10):
        network = load_network([source], component="all", seed=seed)
        edges, log_degree = edges_of(layer_rows(network, 0)), np.log(network.degree[0])
        before = log_degree[edges].prod(axis=1).mean()
        stream = stubs.Stream(np.random.SeedSequence(seed))
        stubs.SwitchChain(edges.reshape(-1)).advance(200 * len(edges), stream)
        changes.append(before / log_degree[edges].prod(axis=1).mean() - 1)
    assert abs(np.mean(changes)) < 0.003
