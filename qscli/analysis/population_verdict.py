"""The errors of some populations' estimates, beside those that the precision allows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from qscli.analysis.estimator import Estimate, widening
from qscli.analysis.relaxation import Residual, Sides, by_start
from qscli.types.point_spec import CHI_FLOOR
from qscli.types.populations import PopulationRecord

TOLERATED_BIAS = 0.5  # of the allowed error: a larger bias is waited out


@dataclass(frozen=True)
class Branch:
    """The populations of a point, or those of one of its two branches."""

    chains: Sequence[PopulationRecord]
    estimates: Mapping[str, Estimate]
    residual: Residual
    precision: float

    @property
    def sides(self) -> Sides:
        return by_start(self.chains)

    def share(self, part: Callable[[Estimate], float]) -> float:
        """Of the allowed errors of <n> and chi, the larger that this part of an error takes."""
        shares = [
            part(self.estimates[name]) / (self.precision * max(self.estimates[name].value, least))
            for name, least in (("mean_active", 1.0), ("chi", CHI_FLOOR))
        ]
        return max(shares) if all(map(math.isfinite, shares)) else math.inf

    def term(self, name: str) -> float:
        return self.share(lambda own: own.terms[name])

    @property
    def shortfall(self) -> float:
        return self.share(lambda own: own.error)

    @property
    def bias(self) -> float:
        return self.share(lambda own: own.bias)

    @property
    def is_biased(self) -> bool:
        return self.bias > TOLERATED_BIAS

    @property
    def scatter(self) -> float:
        return self.share(lambda own: own.scatter)

    @property
    def within(self) -> float:
        """The noise that shows within the populations."""
        return self.share(lambda own: max(own.quick, own.unshared))

    @property
    def sharing(self) -> float:
        """The noise over what it would be if the copies were independent."""
        return self.within / (self.share(lambda own: own.unshared) or math.inf)

    def longer(self, populations: int) -> float:
        """How many times as much so many populations have to measure in all. Noise falls as the
        root of that, and the allowance for unseen states as that itself. While the starts differ,
        they would count as noise, so only that within the populations is taken. The scatter of a
        few populations is often high by chance, so a forecast goes only halfway from that to it."""
        if self.is_biased:
            return (self.within * widening(populations)) ** 2
        noise = self.scatter * (self.within or self.scatter) * widening(populations) ** 2
        room = 1 - self.bias**2
        return (noise + math.hypot(noise, 2 * math.sqrt(room) * self.term("unseen"))) / (2 * room)
