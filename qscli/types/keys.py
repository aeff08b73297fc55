"""The identities of networks and points within one result file."""

from typing import Any, NamedTuple

NETWORK, IMMUNIZE = "network.", "immunize"  # what --vary may change of a network


class Variant(NamedTuple):
    """One value of --vary."""

    name: str
    value: float

    @classmethod
    def of(cls, stored: Any) -> "Variant | None":
        """From its JSON."""
        return cls(*stored) if stored else None

    @property
    def column(self) -> str:
        return column_of(self.name)

    @property
    def changes_network(self) -> bool:
        return self.name == IMMUNIZE or self.name.startswith(NETWORK)

    def __str__(self) -> str:
        return f"{self.name} {self.value:.12g}"


def column_of(name: str) -> str:
    return name.replace("-", "_")


def cell_of(variant: Variant | None) -> dict[str, float]:
    """What a row of a table gains."""
    return {variant.column: variant.value} if variant else {}


class NetworkKey(NamedTuple):
    sample: int = 0
    size: int | None = None  # the n given to the generator by fss
    variant: Variant | None = None  # only one that changes the network

    @classmethod
    def under(
        cls, variant: Variant | None, sample: int = 0, size: int | None = None
    ) -> "NetworkKey":
        return cls(sample, size, variant if variant and variant.changes_network else None)

    @property
    def name(self) -> str:
        return f"{self.size or 0}-{self.sample}{_suffix(self.variant)}"

    @property
    def order(self) -> tuple[float, int, int]:
        return (self.variant.value if self.variant else 0, self.size or 0, self.sample)


class CurveKey(NamedTuple):
    """Of the points that differ only in lambda."""

    method: str
    sample: int = 0
    size: int | None = None
    variant: Variant | None = None

    @property
    def network(self) -> NetworkKey:
        return NetworkKey.under(self.variant, self.sample, self.size)


class PointKey(NamedTuple):
    method: str
    infection_rate: float  # canonical: make keys with qscli.studies.plan
    sample: int = 0
    size: int | None = None
    variant: Variant | None = None

    @property
    def curve(self) -> CurveKey:
        return CurveKey(self.method, self.sample, self.size, self.variant)

    @property
    def network(self) -> NetworkKey:
        return self.curve.network

    @property
    def name(self) -> str:
        """Part of file names and of the point's seed, so it can never change."""
        network = NetworkKey(self.sample, self.size).name
        return f"{network}-{self.method}-{self.infection_rate!r}{_suffix(self.variant)}"

    @property
    def order(self) -> tuple[float, int, int, str, float]:
        value = self.variant.value if self.variant else 0
        return (value, self.size or 0, self.sample, self.method, self.infection_rate)

    def __str__(self) -> str:
        size = f", size {self.size}" if self.size else ""
        sample = f", sample {self.sample}" if self.sample else ""
        variant = f", {self.variant}" if self.variant else ""
        return f"{self.method} at lambda {self.infection_rate:.12g}{variant}{size}{sample}"


def _suffix(variant: Variant | None) -> str:
    return f"-at-{variant.value!r}" if variant else ""
