"""The laws of waiting times. Nothing slow to load is imported."""

from typing import NamedTuple

# Each law, in the order of csrc/laws.pxi, with the name of its parameter.
LAWS = {"exponential": "", "gamma": "shape", "weibull": "shape", "lognormal": "sigma", "fixed": ""}


class Law(NamedTuple):
    """The law of a waiting time, apart from its mean."""

    kind: str = "exponential"
    parameter: float | None = None  # None also where --vary gives it

    def __str__(self) -> str:
        given = self.parameter is not None
        return self.kind + f":{LAWS[self.kind]}={self.parameter!r}".removesuffix(".0") * given

    @property
    def has_heavy_tail(self) -> bool:
        """Whether the tail falls more slowly than any exponential. An epidemic that has survived
        for long then consists of one very old infection, and has no quasistationary state."""
        return self.kind == "lognormal" or (self.kind == "weibull" and (self.parameter or 1) < 1)
