"""The keys that identify networks, curves and points within one result file."""

from typing import Any, NamedTuple

NETWORK, IMMUNIZE = "network.", "immunize"  # what --vary may change of a network


class Variant(NamedTuple):
    """One value of the parameter that --vary varies, with the name of that parameter."""

    name: str
    value: float

    @classmethod
    def of(cls, stored: Any) -> "Variant | None":
        """Rebuild a variant from its stored pair of name and value. Nothing stored gives None."""
        return cls(*stored) if stored else None

    @property
    def column(self) -> str:
        """The name of the column that holds the value in tables."""
        return column_of(self.name)

    @property
    def changes_network(self) -> bool:
        """Whether the parameter belongs to the network, so that each value needs another
        network."""
        return self.name == IMMUNIZE or self.name.startswith(NETWORK)

    def __str__(self) -> str:
        return f"{self.name} {self.value:.12g}"


def column_of(name: str) -> str:
    """Return the name of the column for an option, which has "_" in place of "-"."""
    return name.replace("-", "_")


def cell_of(variant: Variant | None) -> dict[str, float]:
    """Return the column and value that a variant adds to a row of a table, or nothing for None."""
    return {variant.column: variant.value} if variant else {}


class NetworkKey(NamedTuple):
    """The identity of one network of a study: its sample, its size and its value of --vary."""

    sample: int = 0
    size: int | None = None  # the n given to the generator by fss
    variant: Variant | None = None  # set only if the varied parameter changes the network

    @classmethod
    def under(
        cls, variant: Variant | None, sample: int = 0, size: int | None = None
    ) -> "NetworkKey":
        """Return the key of the network that `variant` uses. Variants of the model share one."""
        return cls(sample, size, variant if variant and variant.changes_network else None)

    @property
    def name(self) -> str:
        """The key as text, from which stored names and the network's seed are made."""
        return f"{self.size or 0}-{self.sample}{_suffix(self.variant)}"

    @property
    def order(self) -> tuple[float, int, int]:
        """A tuple that sorts networks by the varied value, then by size, then by sample."""
        return (self.variant.value if self.variant else 0, self.size or 0, self.sample)


class CurveKey(NamedTuple):
    """The identity of a curve, which is the set of points that differ only in lambda."""

    method: str
    sample: int = 0
    size: int | None = None
    variant: Variant | None = None

    @property
    def network(self) -> NetworkKey:
        """The key of the network on which the curve is simulated."""
        return NetworkKey.under(self.variant, self.sample, self.size)


class PointKey(NamedTuple):
    """The identity of a point: its curve and its lambda."""

    method: str
    infection_rate: float  # in canonical form, as qscli.studies.plan.point_key makes it
    sample: int = 0
    size: int | None = None
    variant: Variant | None = None

    @property
    def curve(self) -> CurveKey:
        """The key of the curve to which the point belongs."""
        return CurveKey(self.method, self.sample, self.size, self.variant)

    @property
    def network(self) -> NetworkKey:
        """The key of the network on which the point is simulated."""
        return self.curve.network

    @property
    def name(self) -> str:
        """The key as text. File names and the point's seed depend on it, so it must not change."""
        network = NetworkKey(self.sample, self.size).name
        return f"{network}-{self.method}-{self.infection_rate!r}{_suffix(self.variant)}"

    @property
    def order(self) -> tuple[float, int, int, str, float]:
        """A tuple that sorts points by the varied value, size, sample, method and lambda."""
        value = self.variant.value if self.variant else 0
        return (value, self.size or 0, self.sample, self.method, self.infection_rate)

    def __str__(self) -> str:
        size = f", size {self.size}" if self.size else ""
        sample = f", sample {self.sample}" if self.sample else ""
        variant = f", {self.variant}" if self.variant else ""
        return f"{self.method} at lambda {self.infection_rate:.12g}{variant}{size}{sample}"


def _suffix(variant: Variant | None) -> str:
    return f"-at-{variant.value!r}" if variant else ""
