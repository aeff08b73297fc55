"""The identities of networks and points within one result file."""

from typing import NamedTuple


class NetworkKey(NamedTuple):
    sample: int = 0
    size: int | None = None  # the n given to the generator by fss

    @property
    def name(self) -> str:
        return f"{self.size or 0}-{self.sample}"

    @property
    def order(self) -> tuple[int, int]:
        return (self.size or 0, self.sample)


class PointKey(NamedTuple):
    method: str
    infection_rate: float  # canonical: make keys with qscli.studies.plan
    sample: int = 0
    size: int | None = None

    @property
    def network(self) -> NetworkKey:
        return NetworkKey(self.sample, self.size)

    @property
    def name(self) -> str:
        """Part of file names and of the point's seed, so it can never change."""
        return f"{self.network.name}-{self.method}-{self.infection_rate!r}"

    @property
    def order(self) -> tuple[int, int, str, float]:
        return (*self.network.order, self.method, self.infection_rate)

    def __str__(self) -> str:
        size = f", size {self.size}" if self.size else ""
        sample = f", sample {self.sample}" if self.sample else ""
        return f"{self.method} at lambda {self.infection_rate:.12g}{size}{sample}"
