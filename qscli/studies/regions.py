"""Finds the region of each peak of a study, which is the set of sites that awaken at that peak."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qscli.analysis.regions import Region, awakened, flanks
from qscli.networks.shapes import Shapes
from qscli.storage.stored_network import network_if_at_hand
from qscli.types.arrays import Arrays
from qscli.types.keys import CurveKey
from qscli.types.network import Network
from qscli.types.results import NetworkRecord, Point, Results, Row

_LISTED = 100  # the most vertices that a peak's row lists
_UNKNOWN = dict.fromkeys(("kind", "description", "hub", "core", "layer"))


class Regions:
    """Finds and describes the regions of peaks, and holds one network at a time to do so.

    `members` gathers the arrays of each region, for the result to keep. If `network_of` returns
    None, a region has its vertices but no description.
    """

    def __init__(self, network_of: Callable[[NetworkRecord], Network | None]) -> None:
        self.members: list[Arrays] = []
        self._network_of = network_of
        self._checksum = ""
        self._shapes: Shapes | None = None
        self._found: dict[tuple[CurveKey, float], Region | None] = {}

    def of(self, curve: list[Point], peaks: list[Row], peak: Row) -> Row | None:
        """Return the entry `region` of a peak's row, or None if the peak has no region. `peaks` are
        all the peaks of that curve."""
        record = curve[0].network
        if record.checksum != self._checksum:
            self._checksum, self._shapes, self._found = record.checksum, None, {}
            self._shapes = Shapes(network) if (network := self._network_of(record)) else None
        shapes, sides = self._shapes, flanks(curve, peaks, peak)
        region = self._region(curve, peaks, peak)
        if not (sides and region):
            return None
        self.members.append(region._asdict())
        vertices = _distinct(region)
        return {
            "size": len(vertices),
            "vertices": record.labels[vertices[:_LISTED]].tolist(),
            **(shapes.of(region.vertex, region.layer) if shapes else _UNKNOWN),
            "lambda_below": sides[0]["lambda"],
            "lambda_above": sides[1]["lambda"],
            "sample": record.key.sample,
            "number": len(self.members) - 1,
        }

    def _region(self, curve: list[Point], peaks: list[Row], peak: Row) -> Region | None:
        """Return the sites that awaken at a peak, given the region of the peak before it."""
        key = curve[0].key.curve, peak["lambda"]
        if key not in self._found:
            self._found[key] = None
            if sides := flanks(curve, peaks, peak):
                lower = [row for row in peaks if row["lambda"] < peak["lambda"]]
                last = max(lower, key=lambda row: row["lambda"], default=None)
                earlier = self._region(curve, peaks, last) if last else None
                region = awakened(*sides, earlier, self._shapes.network if self._shapes else None)
                self._found[key] = region if len(region.vertex) else None
        return self._found[key]


def _distinct(region: Region) -> np.ndarray:
    """Return the region's vertices in their order, each once even if it is in several layers."""
    if not region.layer.any():
        return region.vertex
    return region.vertex[np.sort(np.unique(region.vertex, return_index=True)[1])]


def with_regions(results: Results) -> Results:
    """Return the results with a region for each peak, which files before format 4 lack."""
    table = "sample_peaks" if "sample_peaks" in results.tables else "peaks"
    peaks = results.tables.get(table, [])
    if all("region" in peak for peak in peaks):
        return results
    regions, rows = Regions(lambda record: network_if_at_hand(record, results)), []
    for peak in peaks:
        curve_peaks = [row for row in peaks if results.curve_of(row) == results.curve_of(peak)]
        curve = [point for point in results.points if point.key.curve == results.curve_of(peak)]
        rows.append(peak | {"region": regions.of(curve, curve_peaks, peak)})
    return replace(results, tables=results.tables | {table: rows}, regions=regions.members)
