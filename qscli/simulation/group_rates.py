"""The rates of a group model, as the kernel needs them: see csrc/groups.h."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import SMALL_GROUP
from qscli.types.arrays import Floats
from qscli.types.models import GroupRule
from qscli.types.network import Groups


class GroupRates(NamedTuple):
    """The tables of a group model's rates, as qs_groups in csrc/table.h takes them.

    A group infects each susceptible member at the rate coefficient[size] * power[infected],
    provided that at least least[size] members are infected.
    """

    large: int  # the number of groups with more than SMALL_GROUP members; they come first
    coefficient: Floats
    least: NDArray[np.uint32]
    power: Floats
    chance: Floats  # the chance that an attempt in a small group counts, by size and infected
    on_all: bool = False  # large groups attempt on infected members too, as coupled trials need

    def of_size(self, size: int) -> Floats:
        """Return a group's rate on each susceptible member, for 0 to `size` infected members."""
        infected = np.arange(size + 1)
        return (infected >= self.least[size]) * (self.coefficient[size] * self.power[infected])

    def share(self, size: int) -> Floats:
        """Return `of_size` divided by the number of infected members, for 1 to `size` - 1."""
        return self.of_size(size)[1:size] / np.arange(1, size)

    def best_and_lone_shares(self, groups: Groups) -> tuple[Floats, Floats]:
        """Return for each group the greatest `share`, and that of a lone infected member."""
        present, kind = np.unique(groups.sizes, return_inverse=True)
        shares = [self.share(size) for size in present.tolist()]
        best, lone = np.array([(share.max(), share[0]) for share in shares]).T
        return best[kind], lone[kind]

    def of_large(self, groups: Groups) -> Iterator[tuple[Floats, int]]:
        """Yield for each size of the large groups the total rates of attempts that such a group can
        have, and the number of such groups."""
        for size, count in zip(
            *np.unique(groups.sizes[: self.large], return_counts=True), strict=True
        ):
            bounds = np.append(2 ** np.frexp(np.arange(size)[::-1])[1], 0)  # see qs_targets
            rates = self.of_size(size) * (size if self.on_all else bounds)
            yield rates[rates > 0], int(count)


def group_rates(groups: Groups, rule: GroupRule, infection_rate: float = 1.0) -> GroupRates:
    """Build the tables of rates for these groups under a model's rule."""
    largest = max(int(groups.sizes[:1].max(initial=0)), SMALL_GROUP)
    sizes = np.arange(largest + 1)
    least = np.ones(largest + 1, np.uint32)
    present = np.union1d(
        groups.sizes[np.flatnonzero(np.diff(groups.sizes, prepend=0))], sizes[2 : SMALL_GROUP + 1]
    )
    least[present] = [rule.least(size) for size in present.tolist()]
    # Rounded, because the last digits of a power depend on the machine.
    power = np.array([0, *(float(f"{count**rule.nu:.13g}") for count in range(1, largest + 1))])
    large = int(np.count_nonzero(groups.sizes > SMALL_GROUP))
    chance = np.zeros((SMALL_GROUP + 1, SMALL_GROUP))
    rates = GroupRates(large, 1 + rule.gain * np.maximum(sizes - 2.0, 0), least, power, chance)
    for size in range(2, SMALL_GROUP + 1):
        chance[size, 1:size] = rates.share(size) / rates.share(size).max()
    factors = np.where(sizes > 2, rule.larger, rule.pairs)
    return rates._replace(coefficient=infection_rate * factors * rates.coefficient)


def attempt_factors(groups: Groups, rule: GroupRule) -> Floats:
    """Return for each group the rate of an infected member's attempts on all the others, divided by
    lambda. It is 0 for a large group, which makes its attempts as a whole."""
    rates, factors = group_rates(groups, rule), np.zeros(SMALL_GROUP + 2)
    for size in range(2, SMALL_GROUP + 1):
        factors[size] = (size - 1) * rates.share(size).max()
    return factors[np.minimum(groups.sizes, SMALL_GROUP + 1)]
