"""Newton's method for the stationary state of a mean-field theory."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from qscli.errors import NotConverged
from qscli.networks.spectrum import Product
from qscli.types.arrays import Floats

ROUNDING = 1e-14  # the rounding error of an activity
_MOST_NEWTON_STEPS, _MOST_ITERATIONS = 100, 2000
_LAST_STEP = 1e-8  # the method ends once a step is below this share of the highest activity
_LINEAR_RESIDUAL = 1e-4  # the relative residual to which each step's linear system is solved


def newton(linearized: Callable[[Floats], tuple[Floats, Product]], activity: Floats) -> Floats:
    """Return a fixed point of a map f, starting from `activity`, or raise NotConverged.

    Given x, `linearized` returns f(x) - x and a function that multiplies a vector by 1 - f'(x).
    """
    for _ in range(_MOST_NEWTON_STEPS):
        change, product = linearized(activity)
        if not (scale := np.abs(change).max()):
            return activity
        if not np.isfinite(scale):
            raise NotConverged("the rates are too far apart for floating-point numbers")
        operator = LinearOperator((len(activity),) * 2, product, dtype=np.float64)
        step, failed = bicgstab(
            operator, change / scale, rtol=_LINEAR_RESIDUAL, maxiter=_MOST_ITERATIONS
        )
        if failed < 0:  # BiCGSTAB broke down
            step, failed = gmres(
                operator, change / scale, rtol=_LINEAR_RESIDUAL, maxiter=_MOST_ITERATIONS // 20
            )
        if failed or not np.isfinite(step).all():
            break
        # Zero is a fixed point too, and must not be hit.
        activity = np.clip(activity + scale * step, activity / 100, (activity + 9) / 10)
        if scale * np.abs(step).max() <= _LAST_STEP * activity.max() + ROUNDING:
            return activity
    raise NotConverged("Newton's method did not converge")
