"""The quenched mean-field theory of any table of transitions.

Each site is a separate Markov chain, whose neighbours count with their chances of being in each
state. The threshold is where the next-generation matrix about the state without active sites has
the spectral radius 1 (van den Driessche and Watmough, Math. Biosci. 180, 29, 2002).
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from qscli.analysis.fixed_point import ROUNDING, newton
from qscli.analysis.process import Process
from qscli.errors import NotConverged
from qscli.networks.perron import perron_root
from qscli.networks.spectrum import Product
from qscli.types.arrays import Floats
from qscli.types.models import Transition

# These numerical settings are choices.
_STEP = 1e3  # the lifetimes in one implicit step, during which the neighbours stand still
_STEPS = 20, 200, 2000  # the implicit steps before each try of Newton's method
_WIDENINGS = 12  # how often the search for the threshold may move on by a factor of four
_DIGITS = 1e-8  # the relative tolerance of the threshold
_NEUTRAL = 1e-4  # a perturbation that grows by less in a step is taken to stay as it is


class RateEquations:
    """The equations for the chance that each site is in each state.

    Entry (i, j) of `within` is the factor with which site i acts on site j in one layer, and
    `across` holds the same between layers. Chances have the shape (sites, states), with the states
    in the order of Model.numbered.
    """

    def __init__(
        self,
        process: Process,
        within: csr_array,
        across: csr_array | None,
        healing: Floats,
        susceptible: NDArray[np.bool_],
    ) -> None:
        assert process.table is not None
        self._process, self._model = process, process.table
        self._within, self._across = within, across
        self._healing, self._susceptible = healing, susceptible
        self._number = {state: at for at, state in enumerate(self._model.numbered)}
        self._active = slice(1, 1 + len(self._model.active))
        self._unit = self._model.recovery_rate(process.values(process.mu))

    def threshold(self) -> float | None:
        """Return the lambda above which a few active sites spread. The result is None if no lambda
        is high enough, and 0 if they spread at any lambda."""

        def excess(logarithm: float) -> float:
            return math.log(self._radius(math.exp(logarithm)) or math.ulp(0))

        if self._radius(0) >= 1:
            return 0.0
        if not (radius := self._radius(self._unit)):
            return None
        inner = math.log(self._unit / radius)  # exact where every infection goes as lambda
        if abs(sign := excess(inner)) < _DIGITS:
            return float(f"{math.exp(inner):.7g}")
        for _ in range(_WIDENINGS):
            outer = inner - math.copysign(math.log(4), sign)
            if excess(outer) * sign <= 0:
                return float(f"{math.exp(brentq(excess, inner, outer, xtol=_DIGITS)):.7g}")
            inner = outer
        return None

    def activity(self, rate: float) -> Floats:
        """Return each site's activity in the stable state that the equations reach from the start
        of a simulation, or raise NotConverged."""
        chances, founders = self._resting(), self._model.founders
        chances[self._susceptible] = 0
        for state in founders:
            chances[self._susceptible, self._number[state]] = 1 / len(founders)
        for steps in _STEPS:
            chances = self._advanced(chances, rate, steps)
            try:
                found = newton(
                    lambda unknowns: self._linearized(unknowns, rate), chances[:, 1:].ravel()
                )
            except NotConverged:
                continue
            if _is_stable(self._linearized(found, rate)[1], len(found)):
                activity = self._whole(found)[:, self._active].sum(axis=1)
                return np.where(activity > 100 * ROUNDING, activity, 0.0)
        raise NotConverged("the rate equations reach no stable stationary state")

    def _resting(self) -> Floats:
        return np.tile(np.eye(len(self._number))[0], (len(self._healing), 1))

    def _contacts(self, move: Transition, rate: float) -> Iterator[tuple[float, csr_array]]:
        process = self._process
        yield move.value(process.values(rate)), self._within
        if self._across is not None:
            yield move.value(process.values(process.eta + process.eta_ratio * rate)), self._across

    def _generator(self, chances: Floats, rate: float, alone: bool = True) -> Floats:
        """Return each site's matrix of rates, by new and old state. If `alone` is false, it has
        only the transitions that neighbours cause, and so is linear in `chances`."""
        number = self._number
        matrices = np.zeros((len(chances), len(number), len(number)))
        for move in self._model.transitions:
            if move.by:
                beside = np.ascontiguousarray(chances[:, number[move.by]])
                move_rate = sum(
                    factor * (beside @ arcs) for factor, arcs in self._contacts(move, rate)
                )
            else:
                move_rate = alone * move.value(self._process.values(rate))
                move_rate = move_rate * self._healing if move.is_healing else move_rate
            matrices[:, number[move.target], number[move.source]] += move_rate
            matrices[:, number[move.source], number[move.source]] -= move_rate
        return matrices

    def _stepper(self, chances: Floats, rate: float) -> Floats:
        step = _STEP / self._unit * self._generator(chances, rate)
        return np.linalg.inv(np.eye(len(self._number)) - step).astype(np.float64)

    def _advanced(self, chances: Floats, rate: float, steps: int) -> Floats:
        for _ in range(steps):
            before, chances = chances, _applied(self._stepper(chances, rate), chances)
            if np.abs(chances - before).max() < ROUNDING:
                break
        return chances

    def _whole(self, unknowns: Floats, total: float = 1.0) -> Floats:
        """Return the chances of all states, giving the resting state the rest of `total`."""
        others = unknowns.reshape(len(self._healing), -1)
        return np.column_stack([total - others.sum(axis=1), others])

    def _linearized(self, unknowns: Floats, rate: float) -> tuple[Floats, Product]:
        """Return the change in one implicit step and its linearization, as `newton` takes them."""
        chances = self._whole(unknowns)
        stepper = self._stepper(chances, rate)
        after = _applied(stepper, chances)

        def product(direction: Floats) -> Floats:
            change = self._whole(direction, 0.0)
            flow = _applied(self._generator(change, rate, alone=False), after)
            return (change - _applied(stepper, change + _STEP / self._unit * flow))[:, 1:].ravel()

        return (after - chances)[:, 1:].ravel(), product

    def _radius(self, rate: float) -> float:
        """Return the spectral radius of the next-generation matrix: the infections that one
        infection causes in the long run, while few sites are active."""
        quiet, number = self._advanced(self._resting(), rate, _STEPS[1]), self._number
        try:
            stays = np.linalg.inv(-self._generator(quiet, rate)[:, self._active, self._active])
        except np.linalg.LinAlgError:
            raise NotConverged("a lone active site would never recover") from None
        infections = self._model.infections
        entries = list(dict.fromkeys(move.target for move in infections))
        blocks = [[csr_array(self._within.shape) for _ in entries] for _ in entries]
        for move in infections:
            arcs = sum(factor * contacts for factor, contacts in self._contacts(move, rate))
            arcs = arcs @ diags_array(quiet[:, number[move.source]])
            for row, entry in zip(blocks, entries, strict=True):
                time = np.maximum(stays[:, number[move.by or ""] - 1, number[entry] - 1], 0)
                row[entries.index(move.target)] += diags_array(time) @ arcs
        matrix = csr_array(block_array(blocks))
        matrix.eliminate_zeros()
        return perron_root(matrix)


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("sij,sj->si", matrices, vectors)


def _is_stable(product: Product, size: int) -> bool:
    """Whether small perturbations of a fixed point do not grow. `product` multiplies by 1 - the
    Jacobian of a step.

    Newton's method also finds states from which the equations run away, such as that of a strain
    which a stronger one would displace.
    """
    if size < 3:
        return True
    jacobian = LinearOperator(
        (size, size), lambda vector: vector - product(vector), dtype=np.float64
    )
    start = np.random.default_rng(0).random(size)
    try:
        (growth,) = eigs(jacobian, 1, which="LR", v0=start, tol=_NEUTRAL, return_eigenvectors=False)
    except ArpackNoConvergence:
        return False
    return bool(growth.real < 1 + _NEUTRAL)
