"""qscli.run and qscli.load."""

import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import igraph
import networkx
import numpy as np
import pytest

import qscli
from tests.command import QUICK, RING, in_empty_folder, numbers, qsim  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
OPTIONS = {"t_relax": 10, "t_avg": 1000, "seed": 1, "quiet": True}


@pytest.mark.parametrize("name", ["lambda", "lambda_", "infection_rate"])
def test_keywords_give_the_numbers_of_the_flags(name):
    qsim(f"{QUICK} --seed 1 -o out.h5")
    result = qscli.run(RING, **{name: np.float32(1)}, **OPTIONS)
    assert numbers(result) == numbers(qscli.load(Path("out.h5")))
    assert result["chi"] == result.summary["chi"][0] == result.points[0]["chi"]


def test_graph_objects_give_the_same_numbers():
    ring = networkx.cycle_graph(30)
    graphs = [ring, igraph.Graph.Ring(30), networkx.to_scipy_sparse_array(ring)]
    graphs.append({"family": "lattice", "n": 30, "dim": 1})
    expected = numbers(qscli.run(RING, lambda_=1, **OPTIONS))
    for graph in graphs:
        assert (
            numbers(qscli.run(graph, lambda_=1, output="out.h5", force=True, **OPTIONS)) == expected
        )


def test_another_graph_is_refused_on_the_same_output():
    qscli.run(networkx.cycle_graph(5), lambda_=1, output="out.h5", **OPTIONS)
    with pytest.raises(qscli.InputError, match="checksum"):
        qscli.run(networkx.path_graph(5), lambda_=1, output="out.h5", **OPTIONS)


def test_bad_keywords():
    with pytest.raises(qscli.InputError, match="did you mean t-avg"):
        qscli.run(RING, lambda_=1, tavg=1)
    with pytest.raises(qscli.InputError, match="one option"):
        qscli.run(RING, lambda_=1, infection_rate=2)


def test_an_unconverged_point_warns():
    with pytest.warns(RuntimeWarning, match="rat at lambda 1"):
        assert qscli.run(RING, lambda_=1, **OPTIONS)["converged"] is False


def test_threads_may_call_and_signal_handlers_are_put_back():
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with ThreadPoolExecutor(1) as pool:
        threaded = pool.submit(qscli.run, RING, lambda_=1, output="out.h5", **OPTIONS).result()
    assert numbers(threaded) == numbers(qscli.run(RING, lambda_=1, **OPTIONS))
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


def test_arrays_of_a_replaced_file_are_not_mixed_up():
    old = qscli.run(RING, lambda_=1, output="out.h5", **OPTIONS)
    qscli.run(RING, lambda_=2, output="out.h5", force=True, **OPTIONS)
    with pytest.raises(qscli.InputError, match="load it again"):
        old["p_qs"]
