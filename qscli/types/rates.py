"""The rate of a transition: a number times powers of named rates."""

import math
from collections.abc import Mapping
from typing import NamedTuple

Values = Mapping[str, float]  # by name


class Rate(NamedTuple):
    factor: float = 1.0
    powers: tuple[tuple[str, int], ...] = ()  # by name, and none of them 0

    @classmethod
    def named(cls, name: str, power: int = 1) -> "Rate":
        return cls(1.0, ((name, power),))

    def times(self, other: "Rate") -> "Rate":
        names = sorted(dict(self.powers) | dict(other.powers))
        powers = ((name, self.power(name) + other.power(name)) for name in names)
        return Rate(self.factor * other.factor, tuple(own for own in powers if own[1]))

    def power(self, name: str) -> int:
        return dict(self.powers).get(name, 0)

    def given(self, values: Values) -> "Rate":
        """With these numbers in place of their names. It may raise ZeroDivisionError."""
        known = [(values[name], power) for name, power in self.powers if name in values]
        above = math.prod(value for value, power in known for _ in range(power))
        below = math.prod(value for value, power in known for _ in range(-power))
        others = tuple(own for own in self.powers if own[0] not in values)
        return Rate(self.factor * above / below, others)

    def value(self, values: Values) -> float:
        return self.given(values).factor

    def setting(self) -> float | str:
        """As a model file would have it."""
        if not self.powers:
            return self.factor
        above = [name for name, power in self.powers for _ in range(power)]
        below = [name for name, power in self.powers for _ in range(-power)]
        number = [repr(self.factor)] * (self.factor != 1 or not above)
        return "/".join(["*".join(number + above), *below])
