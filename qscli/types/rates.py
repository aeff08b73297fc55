"""The rate of a transition: a number times powers of named rates."""

import math
from collections.abc import Mapping
from typing import NamedTuple

Values = Mapping[str, float]  # the value of each named rate


class Rate(NamedTuple):
    """A rate of the form factor * name1^power1 * name2^power2 * ..., such as 2 lambda / mu."""

    factor: float = 1.0
    powers: tuple[tuple[str, int], ...] = ()  # sorted by name; no power is 0

    @classmethod
    def named(cls, name: str, power: int = 1) -> "Rate":
        """Return the rate that is one named rate, raised to `power`."""
        return cls(1.0, ((name, power),))

    def times(self, other: "Rate") -> "Rate":
        """Return the product of this rate and another."""
        names = sorted(dict(self.powers) | dict(other.powers))
        powers = ((name, self.power(name) + other.power(name)) for name in names)
        return Rate(self.factor * other.factor, tuple(pair for pair in powers if pair[1]))

    def power(self, name: str) -> int:
        """Return the power of the named rate in this product, which is 0 if it does not occur."""
        return dict(self.powers).get(name, 0)

    def given(self, values: Values) -> "Rate":
        """Return the rate with `values` in place of their names.

        It raises ZeroDivisionError if a value of 0 has a negative power.
        """
        known = [(values[name], power) for name, power in self.powers if name in values]
        above = math.prod(value for value, power in known for _ in range(power))
        below = math.prod(value for value, power in known for _ in range(-power))
        others = tuple(pair for pair in self.powers if pair[0] not in values)
        return Rate(self.factor * above / below, others)

    def value(self, values: Values) -> float:
        """Return the rate as a number. `values` must hold every name that occurs in it."""
        return self.given(values).factor

    def setting(self) -> float | str:
        """Return the rate as a model file would write it: a number, or text like
        "2.0*lambda/mu"."""
        if not self.powers:
            return self.factor
        above = [name for name, power in self.powers for _ in range(power)]
        below = [name for name, power in self.powers for _ in range(-power)]
        number = [repr(self.factor)] * (self.factor != 1 or not above)
        return "/".join(["*".join(number + above), *below])
