"""Counts by site in about one byte each, so that a dozen sets fit in memory beside the network."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FULL = 255
_CHUNK = 1 << 16


def chunks(sites: int) -> Iterator[slice]:
    """Cut the sites into slices that are small enough for temporary arrays to stay in the cache."""
    return (slice(first, min(first + _CHUNK, sites)) for first in range(0, sites, _CHUNK))


@dataclass(frozen=True)
class Counts:
    """A non-negative integer for each site. Counts below 255 take a byte, and the others are listed
    apart. Indexing with a slice gives ordinary integers."""

    small: NDArray[np.uint8]  # the count of each site, or 255 if it is in `large`
    large_site: NDArray[np.int64]  # the sites that count 255 or more, in ascending order
    large: NDArray[np.int64]  # the counts of those sites

    @classmethod
    def total(cls, sites: int, *terms: "Counts | NDArray[Any]") -> "Counts":
        """Add up the `terms` site by site. Each term is a Counts or an array of integers."""
        small, large_site, large = np.empty(sites, np.uint8), [], []
        for part in chunks(sites):
            counts = np.zeros(part.stop - part.start, np.int64)
            for term in terms:
                counts += term[part]
            small[part] = np.minimum(counts, _FULL)
            over = np.flatnonzero(counts >= _FULL)
            large_site.append(over + part.start)
            large.append(counts[over])
        return cls(small, np.concatenate(large_site), np.concatenate(large))

    def __getitem__(self, part: slice) -> NDArray[np.int64]:
        counts = self.small[part].astype(np.int64)
        over = slice(*np.searchsorted(self.large_site, [part.start, part.stop]))
        counts[self.large_site[over] - part.start] = self.large[over]
        return counts

    def sum(self, sites: NDArray[Any] | None = None) -> int:
        """Return the sum of the counts of the given sites, or by default of all sites."""
        small = self.small if sites is None else self.small[sites]
        large = self.large if sites is None else self.large[np.isin(self.large_site, sites)]
        return int(small.sum(dtype=np.int64) + (large - _FULL).sum())
