"""Whole studies against exact results and accepted values. Run with -s to see the figures."""

import pytest

import qscli
from tests.birth_death import exact_peak
from tests.dask_cluster import cluster, numbers, start_qsim, wait_for


def test_the_sqs_peak_of_the_complete_graph_is_that_of_the_birth_death_chain():
    (peak,) = qscli.sweep("complete:n=200", method="sqs", seed=1).peaks
    for name, value in exact_peak(200).items():
        print(f"{name}: {peak[name]:.6g} +/- {peak[f'{name}_err']:.2g}, exact {value:.6g}")
        assert peak[name] == pytest.approx(value, abs=3 * peak[f"{name}_err"])
    assert peak["lambda_err"] < 0.005 * peak["lambda"]
    assert peak["chi_err"] < 0.01 * peak["chi"]


def test_a_plain_sweep_finds_the_peaks_of_the_hub_and_of_the_bulk():
    hub, bulk = qscli.sweep("rrn:n=1e5,degree=4,hub=sqrt", seed=1).peaks
    print(hub, bulk, sep="\n")
    assert hub["lambda"] == pytest.approx(0.098, abs=0.004)
    assert bulk["lambda"] == pytest.approx(0.345, abs=0.004)
    assert [hub["region"][name] for name in ("kind", "size")] == ["hub", 317]
    assert bulk["region"]["kind"] == "network"
    assert hub["resolved"] and bulk["resolved"]


@pytest.mark.parametrize("method", ["rat", "sqs"])
def test_the_contact_process_on_rings_is_directed_percolation(method):
    options = {"lambda_": 3.29785, "sizes": "25,50,100,200", "precision": 0.007, "seed": 1}
    results = qscli.fss("lattice:dim=1", model="cp", method=method, **options)
    fits = {fit["quantity"]: fit for fit in results.fits}
    print(fits["rho"], fits["lifespan"], sep="\n")
    assert fits["rho"]["exponent"] == pytest.approx(-0.252, abs=0.01)
    assert fits["lifespan"]["exponent"] == pytest.approx(1.58, abs=0.05)


def test_an_automatic_study_is_the_same_on_one_core_two_and_a_cluster_that_loses_a_worker(tmp_path):
    pytest.importorskip("distributed")
    study = ["fss", "--network", "ucm:gamma=2.7", "--sizes", "100,200,400", "--peak", "first"]
    study += ["--method", "rat,sqs", "--samples", 2, "--precision", 0.05, "--seed", 1]
    expected = numbers(start_qsim(*study, "--jobs", 1))
    assert numbers(start_qsim(*study, "--jobs", 2)) == expected
    with cluster(tmp_path) as own:
        output = tmp_path / "scaling.h5"
        running = start_qsim(*study, "--scheduler", own.address, "-o", output)
        wait_for(own.busy_workers)
        wait_for(lambda: len(qscli.load(output).points) > len(expected["points"]) / 3, 600)
        wait_for(lambda: own.busy_workers() == 2)
        own.processes[1].kill()
        assert numbers(running) == expected
