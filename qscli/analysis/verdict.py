"""The estimates of a point or of one of its branches, and how their errors meet the precision.

The methods of `Branch` measure an error as a share of the error that the precision allows, for
whichever of <n> and chi gives the larger share. A share of 1 or less meets the precision.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from qscli.analysis.estimator import (
    Estimate,
    Estimates,
    values_of,
)
from qscli.analysis.jackknife import widening
from qscli.analysis.relaxation import Residual, Sides, by_start
from qscli.analysis.slow_states import SlowState
from qscli.types.point_spec import CHI_FLOOR
from qscli.types.sums import ChainSums

# A point relaxes further while its bias is over this share of the allowed error. It is a choice.
TOLERATED_BIAS = 0.5
# A point is deep in the active phase if Var n / <n>^2 is below this. It is a choice.
DEEP_VARIANCE = 1e-3


@dataclass(frozen=True)
class Branch:
    """The chains of a point, or of one branch of a bistable point, with their estimates."""

    chains: Sequence[ChainSums]
    estimates: Estimates  # the estimates that are reported, with control variates if those help
    plain: Estimates  # without control variates
    residual: Residual  # what remains of the starts
    tau: float  # the autocorrelation time of n
    chi_noise: float  # the error of chi without the allowances for slow states
    precision: float  # the relative error that is asked for
    units: int  # the number of units of the jackknife
    slow_states: Sequence[SlowState] = ()  # the one with the largest effect comes first
    misplaced: float = 0.0  # a bound on the share of the activity that lies on the wrong sites
    controlled: Sequence[ChainSums] = ()  # the chains without their noise, if that has helped
    gain: float = 1.0  # the factor by which the control variates have lowered the variance
    starved: bool = False  # the chains have simulated next to nothing
    unsettled: bool = False  # the restart rule could still replay the start
    censuses: Sequence["Branch"] = ()  # the same chains, with each census in place of n

    @property
    def sides(self) -> Sides:
        """The chains, grouped by their start."""
        return by_start(self.chains)

    @property
    def time(self) -> float:
        """The total duration of the windows."""
        return sum(chain.duration for chain in self.chains)

    @property
    def absorptions(self) -> int:
        """The number of absorptions in all the windows."""
        return sum(chain.absorptions for chain in self.chains)

    @property
    def is_deep(self) -> bool:
        """Whether the point is deep in the active phase, where the precision may take days."""
        mean, chi = (self.estimates[name].value for name in ("mean_active", "chi"))
        return not self.absorptions and chi < DEEP_VARIANCE * mean

    def weight(self, shifts: Mapping[str, float]) -> float:
        """Return the larger share that these shifts take of the allowed errors of <n> and chi."""
        shares = [
            shifts[name] / (self.precision * max(self.estimates[name].value, least))
            for name, least in (("mean_active", 1.0), ("chi", CHI_FLOOR))
        ]
        return max(shares) if all(map(math.isfinite, shares)) else math.inf

    def weight_of(self, state: SlowState) -> float:
        """Return the share of the allowed error that a slow state takes."""
        return self.weight(state.shifts(state.share + state.left, values_of(self.estimates)))

    def share(self, part: Callable[[Estimate], float]) -> float:
        """Return the share of the allowed error taken by what `part` picks from an estimate."""
        return self.weight({name: part(estimate) for name, estimate in self.estimates.items()})

    def term(self, name: str) -> float:
        """Return the share of the allowed error that the named term takes."""
        return self.share(lambda estimate: estimate.terms[name])

    @property
    def shortfall(self) -> float:
        """The error as a share of the allowed error. Of a census, only the bias counts."""
        return max(
            [
                self.share(lambda estimate: estimate.error),
                *(census.bias for census in self._censuses),
            ]
        )

    @property
    def bias(self) -> float:
        """The largest bias of this branch and its censuses, as a share of the allowed error."""
        return self.most_biased.share(lambda estimate: estimate.bias)

    @property
    def most_biased(self) -> "Branch":
        """This branch or the census with the largest bias, which decides how long to relax."""
        return max(
            [self, *self._censuses], key=lambda each: each.share(lambda estimate: estimate.bias)
        )

    @property
    def _censuses(self) -> list["Branch"]:
        return [replace(census, precision=self.precision) for census in self.censuses]

    @property
    def is_biased(self) -> bool:
        """Whether the chains have to relax further. It is false if the data are too few to measure
        the bias, because the window is then lengthened instead."""
        return self.unsettled or TOLERATED_BIAS < self.bias < math.inf

    @property
    def scatter(self) -> float:
        """The noise before it is widened for the number of units, as a share of the allowed
        error."""
        return self.share(lambda estimate: estimate.scatter)

    @property
    def within(self) -> float:
        """The noise that shows within the chains, as a share of the allowed error."""
        return self.share(lambda estimate: max(estimate.quick, estimate.unshared))

    @property
    def sharing(self) -> float:
        """The noise of the populations, over what it would be if their copies were independent."""
        return self.within / (self.share(lambda estimate: estimate.unshared) or math.inf)

    def longer(self, units: int, with_unseen: bool = True) -> float:
        """Forecast the factor by which the total averaging time must grow to meet the precision,
        with `units` units in the jackknife and once any large bias is gone.

        The noise falls as one over the square root of the factor f, and the term `unseen` as 1 / f.
        So f solves noise^2 / f + (unseen / f)^2 = 1 - bias^2. While the starts differ, their
        difference would count as noise, so only the noise within the chains is taken. Otherwise the
        noise is the geometric mean of that and the scatter, since the scatter of a few units is
        often high by chance.
        """
        if not math.isfinite(self.shortfall):
            return math.inf
        within = self.within or self.scatter
        scatter, room = (within, 1) if self.is_biased else (self.scatter, 1 - self.bias**2)
        noise = scatter * within * widening(units) ** 2 + self.share(_fading) ** 2
        unseen = self.term("unseen") * with_unseen
        return (noise + math.hypot(noise, 2 * math.sqrt(room) * unseen)) / (2 * room)


def _fading(estimate: Estimate) -> float:
    """Return the part of the terms `start` and `memory` that falls about as the noise does."""
    return math.sqrt(
        max(estimate.terms["start"] ** 2 + estimate.terms["memory"] ** 2 - estimate.bias**2, 0)
    )
