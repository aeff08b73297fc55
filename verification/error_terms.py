"""Each part of the terms of an error, with the patches that switch it off."""

import math
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from qscli.analysis import relaxation
from qscli.analysis.observables import OBSERVABLES


def _first(first, *_):
    return first


def _nothing(*_):
    return ()


def _zero(*_):
    return 0.0


def _zeros(*_):
    return dict.fromkeys(OBSERVABLES, 0.0)


def _no_start(*arguments):
    return relaxation.residual(*arguments)._replace(shifts=_zeros(), resolved=True)


# Below qscli.analysis.
TERMS = {
    "noise/student": {
        f"{own}.widening": lambda _: 1.0 for own in ("estimator", "verdict", "judging")
    },
    "noise/floor": {"estimator._noise": _first, "estimator._DISAGREEING": math.inf},
    "noise/short-parts": {"estimator._spread_ratio": lambda _: 1.0},
    "noise/curvature": {"estimator._CURVATURE": 0},
    "start/deviation": {"judging.residual": _no_start},
    "start/stuck": {"estimator._stuck": _zero, "judging.frozen_spread": _zero},
    "start/first-weights": {"judging._initial_bias": _zeros},
    "start/stale-restarts": {"memory.stale_restarts": _zeros, "controls._step_error": _zeros},
    "memory/feedback": {"memory.feedback": _zeros},
    "memory/weights": {"memory.of_weights": _zeros},
    "unseen/relaxation": {"judging.in_relaxation": _zeros},
    "unseen/regions": {"slow_states.regions": _nothing},
    "start/hub": {"slow_states.hub": _nothing},
    "unseen/trips": {"slow_states.trips": _nothing},
    "unseen/dips": {"slow_states.dips": _nothing},
}


@contextmanager
def without(names):
    with ExitStack() as patches:
        for name in names:
            for target, value in TERMS[name].items():
                patches.enter_context(patch(f"qscli.analysis.{target}", value))
        yield
