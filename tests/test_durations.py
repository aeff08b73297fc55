"""Waiting times that are not exponential, on the queue engine."""

from pathlib import Path

import numpy as np
import pytest

import qscli
from qscli.types.laws import Law
from tests import birth_death, tiny
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.test_contact_lists import assert_right
from tests.tiny import CASES, KITE, Case, network_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
RUN = "run --network complete:n=8 --lambda 0.2 --seed 1 --quiet"
# Two stages of half the length make a gamma law with the shape 2.
STAGES = {
    "states": ["S", "I", "J"],
    "active": ["I", "J"],
    "transitions": [
        {"from": "S", "to": "I", "by": "I", "rate": "lambda"},
        {"from": "S", "to": "I", "by": "J", "rate": "lambda"},
        {"from": "I", "to": "J", "rate": 2},
        {"from": "J", "to": "S", "rate": 2},
    ],
}
TIMED = """
states: [S, I]
active: [I]
transitions:
  - {from: S, to: I, by: I, rate: lambda}
  - {from: I, to: S, rate: mu, time: "gamma:shape=2"}
"""


def run(network, rate, **options):
    (point,) = qscli.run(network, lambda_=rate, seed=1, jobs=1, quiet=True, **options)
    return point


@pytest.mark.parametrize("method", ["sqs", "uniform"])
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if len(case.layers) == 1])
def test_exponential_times_give_the_master_equation(name, method):
    found = CASES[name].simulate(method, engine="queue", precision=0.03).summary
    right = CASES[name].exact(method)
    assert_right(found, {name: getattr(right, name) for name in ("mean_active", "chi", "lifespan")})


@pytest.mark.parametrize("in_file", [False, True])
def test_a_gamma_law_equals_its_stages(in_file):
    Path("timed.yaml").write_text(TIMED)
    options = {"model": "timed.yaml"} if in_file else {"recovery_time": "gamma:shape=2"}
    point = run(np.array(KITE[:5]), 1.0, precision=0.01, **options)
    right = Case(5, [KITE[:5]], 1.0, {"model": STAGES}).exact("sqs")
    assert_right(point, {name: getattr(right, name) for name in ("mean_active", "chi", "lifespan")})
    assert (point["method"], point["engine"]) == ("sqs", "queue")


@pytest.mark.parametrize(
    "law", ["fixed", "gamma:shape=0.5", "gamma:shape=2.5", "weibull:shape=0.7", "lognormal:sigma=1"]
)
def test_a_complete_graph_is_insensitive_to_the_law_of_recovery(law):
    """A restart takes no time, so n is distributed as in a birth-death chain reflected at 1."""
    n = np.arange(1, 9)
    weights = np.cumprod(np.append(1, 0.2 * n * (8 - n))[:-1] / n)
    mean, square = (weights @ n**power / weights.sum() for power in (1, 2))
    right = {"mean_active": mean, "chi": square / mean - mean, "lifespan": weights.sum()}
    point = run("complete:n=8", 0.2, recovery_time=law, method="uniform", precision=0.01)
    assert_right(point, right)


def test_transmission_begins_with_the_infection():
    """A fixed wait that is longer than a fixed infection never ends."""
    options = {"recovery_time": "fixed", "transmission_time": "fixed", "method": "uniform"}
    point = run("complete:n=8", 0.9, t_relax=20, t_avg=200, **options)
    assert (point["mean_active"], point["lifespan"]) == pytest.approx((1, 1), rel=0.02)


def test_resuming_changes_no_number():
    laws = {"recovery_law": Law("weibull", 2), "transmission_law": Law("gamma", 2)}
    spec = tiny.spec_of(1.0, 1, method="sqs", engine="queue", precision=0.1, **laws)
    network = network_of(7, KITE)
    whole, resumed = tiny.finish(network, spec), tiny.in_pieces(network, spec)
    np.testing.assert_equal(tiny.numbers(resumed), tiny.numbers(whole))


def test_a_heavy_tail_defaults_to_uniform():
    found = qsim(f"{RUN} --recovery-time lognormal:sigma=1 --precision 0.1 --json").json()
    assert found["method"] == "uniform"


def test_a_shape_can_be_varied():
    options = {"recovery_time": "gamma", "vary": {"recovery-time.shape": [1, 8]}, "precision": 0.05}
    study = qscli.sweep("complete:n=8", lambda_=[0.3], seed=1, quiet=True, **options)
    exponential, sharp = study
    assert_right(exponential, {"lifespan": birth_death.exact(8, 0.3)["lifespan"]})
    assert sharp["lifespan"] < 0.8 * exponential["lifespan"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--recovery-time gamma:shape=0", "must be positive"),
        ("--recovery-time gamma", "needs its shape"),
        ("--recovery-time gama:shape=2", "gamma"),
        ("--recovery-time weibull:shape=0.5 --method sqs", "heavier tail"),
        ("--recovery-time fixed --method rat", "the ages of the infections"),
        ("--recovery-time fixed --method rbc", "cannot be undone"),
        ("--recovery-time fixed --model cp", "applies only to --model sis"),
        ("--recovery-time fixed --engine events", "use --engine queue"),
        ("--recovery-time fixed --network complete:n=8 --eta 1", "multiplex"),
    ],
)
def test_what_is_not_served_is_refused(options, message):
    assert message in qsim(f"{RUN} {options}").error()
