"""Each term of an error and each gate on `converged`, with the patches that switch it off."""

import math
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from qscli.analysis import relaxation
from qscli.analysis.feedback import Feedback
from qscli.analysis.slow_states import SlowState


def _first(first, *_):
    return first


def _nothing(*_):
    return ()


def _zeros(*_):
    return defaultdict(float)


def _no_start(*arguments):
    return relaxation.residual(*arguments)._replace(shifts=_zeros(), resolved=True)


# Below qscli.analysis.
TERMS = {
    "replicas": {
        "student": {
            "estimator.widening": lambda _: 1.0,
            "population_verdict.widening": lambda _: 1,
        },
        "floor": {"estimator._noise": _first},
        "start": {"estimator.residual": _no_start},
        "unresolved": {"relaxation._UNRESOLVED": 1},
        "frozen": {"relaxation.frozen_spread": lambda *_: 0.0},
        "memory": {"estimator.lost_by_chance": _zeros, "estimator.SIGNIFICANT": math.inf},
        "unseen": {"estimator.unseen": _zeros},
    },
    "events": {
        "feedback": {"verdict.feedback_of": lambda *_: Feedback()},
        "short-groups": {"errors._SHORTEST_GROUP": math.inf},
        "curvature": {f"{own}.with_curvature": dict for own in ("errors", "controls", "mixture")},
        "control-step": {"controls._STEP_DOUBT": 0},
        "dips": {"verdict.with_missed_dips": _first},
        "start": {"verdict.with_start_doubt": _first},
        "dropped-part": {"verdict._no_surer": _first},
        "between-chains": {"verdict._covering": lambda _, seen, __: dict(seen)},
        "region": {"slow_states._comes_and_goes": lambda *_: True},
        "reactivation": {"slow_states._reactivation": _nothing},
        "straying": {"slow_states._straying": _nothing},
        "bursts": {"slow_states._bursts": _nothing},
        "trap": {"slow_states._trap": _nothing},
        "held": {"mixture.SlowState": lambda cause, size, *_, **__: _harmless(cause, size)},
        "length": {"verdict.SHORTEST_TAUS": 1},
        "r-hat": {"verdict.LARGEST_R_HAT": math.inf},
        "drift": {"verdict._NEGLIGIBLE_DRIFT": math.inf},
        "starved": {"verdict._starved": lambda *_: 0.0},
        "stranded": {"verdict.branch_beside": lambda *_: ""},
    },
}
NAMES = [f"{engine}/{term}" for engine, terms in TERMS.items() for term in terms]


def _harmless(cause, size):
    return SlowState(cause, size, 0.0, fading=0.0)


@contextmanager
def without(names):
    with ExitStack() as patches:
        for engine, term in (name.split("/") for name in names):
            for target, value in TERMS[engine][term].items():
                patches.enter_context(patch(f"qscli.analysis.{target}", value))
        yield
