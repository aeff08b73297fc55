"""The critical points of the processes of particles, under SQS and RAT. Run with -s to see them."""

import pytest

import qscli
from benchmarks.particles import NAMES, sequential
from tests.manual import example, shell
from tests.tiny import rms_miss

RING, SQUARE = ("lattice:dim=1", "40,80,160,320"), ("lattice:dim=2", "256,576,1024,2304")


def critical(lattice, model, **options):
    found = qscli.fss(lattice[0], sizes=lattice[1], model=model, critical=True, seed=1, **options)
    print(found)
    return found.critical


def is_directed_percolation(found):
    assert 1 / (1 + found["lambda_c"]) == pytest.approx(0.07709, rel=0.003)
    assert (found["beta_over_nu"], found["z"]) == pytest.approx((0.252, 1.581), rel=0.1)


def test_the_pair_contact_process_of_the_gallery(tmp_path):
    shell(example("pairs"), tmp_path)
    print(found := qscli.load(tmp_path / "pairs.h5"))
    is_directed_percolation(found.critical)


def test_rat_gives_the_same_for_the_pair_contact_process():
    is_directed_percolation(critical((RING[0], "40,80,160,320,640"), "pcp", method="rat"))


@pytest.mark.parametrize(
    "options", [{}, {"method": "rat", "lambda_": "0.9:0.95:17", "precision": 0.005}]
)
def test_the_critical_density_of_a_ring(options):
    found = critical(RING, "restricted-manna", **options)
    assert found["lambda_c"] == pytest.approx(0.92978, rel=0.005)


def test_on_the_square_lattice_rat_has_the_critical_density_but_other_exponents():
    sqs = critical(SQUARE, "restricted-manna")
    rat = critical(SQUARE, "restricted-manna", method="rat", lambda_="0.7:0.724:9", precision=0.005)
    assert [sqs["lambda_c"], rat["lambda_c"]] == pytest.approx([0.7112687] * 2, rel=0.005)
    assert rat["beta_over_nu"] < 0.93 * sqs["beta_over_nu"]


@pytest.mark.parametrize(
    ("model", "rate"), [("pcp", 11.972), ("pcp", 9), ("manna", 0.9375), ("restricted-manna", 0.925)]
)
def test_errors_hold_against_a_sequential_loop(model, rate):
    options = {"model": model, "lambda_": rate, "jobs": 1, "quiet": True}
    runs = [qscli.run("lattice:dim=1,n=80", seed=seed, **options)[0] for seed in range(30)]
    lifespan = runs[0]["lifespan"]
    right = sequential(model, 80, rate, 2500 * lifespan, 200 * lifespan).values
    misses = [rms_miss(runs, name, value) for name, value in zip(NAMES, right, strict=True)]
    print(misses)
    assert all(run["converged"] for run in runs) and max(misses) < 1.4
