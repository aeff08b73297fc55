"""The estimates of some chains, and how far their errors are from the precision."""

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

TOLERATED_BIAS = 0.5  # of the allowed error: a larger bias is waited out
DEEP_VARIANCE = 1e-3  # of n, relative, below which a point is deep in the active phase


@dataclass(frozen=True)
class Branch:
    """The chains of a point, or those of one of its two branches."""

    chains: Sequence[ChainSums]
    estimates: Estimates  # the best
    plain: Estimates  # without control variates
    residual: Residual
    tau: float  # the autocorrelation time of n
    chi_noise: float  # its error without the allowances for slow states
    precision: float
    units: int  # of the jackknife
    slow_states: Sequence[SlowState] = ()  # the weightiest first
    misplaced: float = 0.0  # a bound on the share of the activity that lies on the wrong sites
    controlled: Sequence[ChainSums] = ()  # the chains without their noise, if that has helped
    gain: float = 1.0  # in variance, by those controls
    starved: bool = False  # the chains have simulated next to nothing
    unsettled: bool = False  # the restart rule could still replay the start
    censuses: Sequence["Branch"] = ()  # the same chains, with each census in place of n

    @property
    def sides(self) -> Sides:
        return by_start(self.chains)

    @property
    def time(self) -> float:
        return sum(own.duration for own in self.chains)

    @property
    def absorptions(self) -> int:
        return sum(own.absorptions for own in self.chains)

    @property
    def is_deep(self) -> bool:
        """In the active phase, where the precision may take days."""
        mean, chi = (self.estimates[name].value for name in ("mean_active", "chi"))
        return not self.absorptions and chi < DEEP_VARIANCE * mean

    def weight(self, shifts: Mapping[str, float]) -> float:
        """Of the allowed errors of <n> and chi, the larger share that these shifts take."""
        shares = [
            shifts[name] / (self.precision * max(self.estimates[name].value, least))
            for name, least in (("mean_active", 1.0), ("chi", CHI_FLOOR))
        ]
        return max(shares) if all(map(math.isfinite, shares)) else math.inf

    def weight_of(self, state: SlowState) -> float:
        return self.weight(state.shifts(state.share + state.left, values_of(self.estimates)))

    def share(self, part: Callable[[Estimate], float]) -> float:
        return self.weight({name: part(own) for name, own in self.estimates.items()})

    def term(self, name: str) -> float:
        return self.share(lambda own: own.terms[name])

    @property
    def shortfall(self) -> float:
        """A census need not meet the precision, but its bias has to."""
        return max([self.share(lambda own: own.error), *(own.bias for own in self._censuses)])

    @property
    def bias(self) -> float:
        return self.most_biased.share(lambda own: own.bias)

    @property
    def most_biased(self) -> "Branch":
        """It decides how long to relax: this branch, or one of its censuses."""
        return max([self, *self._censuses], key=lambda each: each.share(lambda own: own.bias))

    @property
    def _censuses(self) -> list["Branch"]:
        return [replace(own, precision=self.precision) for own in self.censuses]

    @property
    def is_biased(self) -> bool:
        """With too little to tell, a window is lengthened instead."""
        return self.unsettled or TOLERATED_BIAS < self.bias < math.inf

    @property
    def scatter(self) -> float:
        return self.share(lambda own: own.scatter)

    @property
    def within(self) -> float:
        """The noise that shows within the chains."""
        return self.share(lambda own: max(own.quick, own.unshared))

    @property
    def sharing(self) -> float:
        """The noise of populations over what it would be if their copies were independent."""
        return self.within / (self.share(lambda own: own.unshared) or math.inf)

    def longer(self, units: int, with_unseen: bool = True) -> float:
        """How many times as much so many units have to measure in all, once any bias is gone. Noise
        falls as the root of that, and the allowance for unseen states as that itself. While the
        starts differ, they would count as noise, so only that within the chains is taken. The
        scatter of a few units is often high by chance, so a forecast goes only halfway to it."""
        if not math.isfinite(self.shortfall):
            return math.inf
        within = self.within or self.scatter
        scatter, room = (within, 1) if self.is_biased else (self.scatter, 1 - self.bias**2)
        noise = scatter * within * widening(units) ** 2 + self.share(_fading) ** 2
        unseen = self.term("unseen") * with_unseen
        return (noise + math.hypot(noise, 2 * math.sqrt(room) * unseen)) / (2 * room)


def _fading(own: Estimate) -> float:
    """The allowances that fall about as the noise does."""
    return math.sqrt(max(own.terms["start"] ** 2 + own.terms["memory"] ** 2 - own.bias**2, 0))
