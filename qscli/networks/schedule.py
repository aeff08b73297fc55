"""From the rows of a contact list to its schedule, and to its network of time-averaged weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.build import Notify, build_network, counted
from qscli.networks.labels import match_labels
from qscli.networks.limits import check_size
from qscli.networks.vertex_rates import RatesTable
from qscli.types.arrays import Floats
from qscli.types.network import Network, RawNetwork, Schedule, Timing

_MOST_DECIMALS = 9
_BYTES_PER_CONTACT = 150  # at the peak, while the engine's tables are built


def schedule_of(raw: RawNetwork, timing: Timing, directed: bool) -> Schedule:
    """Return the schedule of a list, with the vertices numbered as its labels are."""
    assert raw.times is not None
    (pairs,), times = raw.layers, raw.times
    weights: NDArray[Any] | None = raw.weights
    ticks, scale = _ticks(times, timing.resolution)
    resolution = timing.resolution or _common_step(ticks, scale)
    span = float(f"{resolution * scale:.12g}")
    length = float(f"{(ticks.max() + span) / scale:.15g}")
    if (period := timing.period or length) < length:
        raise InputError(
            f"--period {period:.12g} is shorter than the list, which takes {length:.12g}; raise it"
        )
    if not (kept := pairs[:, 0] != pairs[:, 1]).all():
        pairs, ticks, weights = pairs[kept], ticks[kept], None if weights is None else weights[kept]
    if not len(pairs):
        raise InputError("the contact list is empty: no row joins two vertices; check the source")
    if directed and np.all(raw.mutual):
        pairs, ticks = np.concatenate([pairs, pairs[:, ::-1]]), np.tile(ticks, 2)
        weights = None if weights is None else np.tile(weights, 2)

    begins = np.unique(ticks)
    bounds = np.union1d(begins, begins + span)
    slots, pairs, weights = _merged(np.searchsorted(bounds, ticks), pairs, weights, directed)
    contacts, taken = (
        len(slots),
        (np.searchsorted(bounds, bounds + span) - np.arange(len(bounds)))[slots],
    )
    check_size("the contact list", len(raw.labels), taken.sum(), _BYTES_PER_CONTACT * taken.sum())
    if taken.max() > 1:
        rows = np.repeat(np.arange(contacts), taken)
        slots = slots[rows] + np.arange(len(rows)) - (np.cumsum(taken) - taken)[rows]
        slots, pairs, weights = _merged(
            slots, pairs[rows], None if weights is None else weights[rows], directed
        )
    used, indptr = _runs(slots)
    lengths = (bounds[used + 1] - bounds[used]) / scale
    return Schedule(
        bounds[used] / scale, lengths, indptr, pairs, weights, resolution, period, contacts
    )


def _ticks(times: Floats, resolution: float | None) -> tuple[Floats, float]:
    """Return the times since the first in a unit that makes them whole numbers, if a power of ten
    does, and the number of those units in one of the list's."""
    noise = 2 * np.spacing(np.abs(times).max())
    for scale in 10.0 ** np.arange(_MOST_DECIMALS + 1):
        scaled = (times - times.min()) * scale
        if noise * scale < 0.5 and np.abs(scaled - scaled.round()).max() <= noise * scale:
            return scaled.round(), float(scale)
    if not resolution:
        raise InputError(
            "the times have no common step; give the duration of a contact as --resolution"
        )
    return times - times.min(), 1.0


def _common_step(ticks: Floats, scale: float) -> float:
    if not (step := np.gcd.reduce(np.unique(ticks).astype(np.int64))):
        raise InputError(
            "all contacts have one time; give the duration of a contact as --resolution"
        )
    return float(step / scale)


def _merged(
    slots: NDArray[Any], pairs: NDArray[np.int32], weights: NDArray[Any] | None, directed: bool
) -> tuple[NDArray[Any], NDArray[np.int32], NDArray[np.float32] | None]:
    """Sort the contacts by slot and by pair, and join equal ones, whose weights add up."""
    codes = _codes(pairs, directed)
    order = np.lexsort((codes, slots))
    slots, codes = slots[order], codes[order]
    first = np.flatnonzero(np.append(True, (slots[1:] != slots[:-1]) | (codes[1:] != codes[:-1])))
    if weights is not None:
        weights = np.add.reduceat(weights[order].astype(np.float64), first).astype(np.float32)
    return slots[first], _pairs(codes[first]), weights


def _codes(pairs: NDArray[np.int32], directed: bool) -> NDArray[np.int64]:
    one, other = pairs.T
    one, other = (one, other) if directed else (np.minimum(one, other), np.maximum(one, other))
    return one.astype(np.int64) << 32 | other


def _pairs(codes: NDArray[np.int64]) -> NDArray[np.int32]:
    return np.column_stack([(codes >> 32).astype(np.int32), codes.astype(np.int32)])


def _runs(slots: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Return the distinct values of a sorted array, and where each begins and the last one ends."""
    first = np.flatnonzero(np.append(True, slots[1:] != slots[:-1]))
    return slots[first], np.append(first, len(slots))


def slots_of(schedule: Schedule) -> NDArray[np.int32]:
    """Return the slot of each row of the pairs."""
    return np.repeat(np.arange(len(schedule.starts), dtype=np.int32), np.diff(schedule.indptr))


def timed_network(
    raw: RawNetwork,
    schedule: Schedule,
    component: str,
    notify: Notify,
    warn: Notify,
    directed: bool,
    rates: RatesTable | None,
) -> Network:
    """Return the network of a schedule whose vertices are numbered as the labels of `raw` are."""
    slots, weights = slots_of(schedule), schedule.weights
    codes, edge = np.unique(_codes(schedule.pairs, directed), return_inverse=True)
    mean = np.bincount(edge, schedule.lengths[slots] * (1 if weights is None else weights))
    del edge
    merged = len(raw.layers[0]) - schedule.contacts if raw.layers else 0
    told = f"{raw.reading}; {counted(schedule.contacts, 'contact')} of the duration "
    told += f"{schedule.resolution:.12g}, which repeat after {schedule.period:.12g}"
    told += f"; {counted(merged, 'row')} repeat others or are self-loops" * (merged > 0)
    static = RawNetwork(
        raw.labels,
        [_pairs(codes)],
        reading=told,
        warnings=raw.warnings,
        mutual=not directed,
        weights=mean / schedule.period,
    )
    network = build_network(
        [static], component, notify, warn, weighted=True, directed=directed, rates=rates
    )

    labels, (old, new) = match_labels([raw.labels, network.labels])
    number = np.full(len(labels), -1, np.int32)
    number[new] = np.arange(network.vertices)
    pairs = number[old][schedule.pairs]
    kept = pairs[:, 0] >= 0
    lost = np.count_nonzero(~kept) * schedule.contacts // len(kept)
    slots, pairs, weights = _merged(
        slots[kept], pairs[kept], None if weights is None else weights[kept], directed
    )
    used, indptr = _runs(slots)
    times = schedule.resolution, schedule.period, int(schedule.contacts - lost)
    return replace(
        network,
        schedule=Schedule(
            schedule.starts[used], schedule.lengths[used], indptr, pairs, weights, *times
        ),
    )


def arc_factors(network: Network, shares_rate: bool) -> tuple[Floats, Floats]:
    """Return the factor of lambda for each row of the pairs, from its first vertex to its second
    and the other way. If `shares_rate`, a vertex divides its rate among its contacts of the
    moment."""
    schedule, (_, susceptibility, infectivity) = network.schedule, network.vertex_rates
    assert schedule is not None
    weights = np.ones(len(schedule.pairs)) if schedule.weights is None else schedule.weights
    factors = np.outer([1.0, not network.directed], weights)
    if shares_rate:
        _, visit = np.unique(
            slots_of(schedule).astype(np.int64) << 32 | schedule.pairs.T, return_inverse=True
        )
        totals = np.bincount(visit.ravel(), factors.ravel())
        factors /= np.where(totals, totals, 1)[visit.reshape(factors.shape)]
    if infectivity is not None:
        factors *= infectivity[schedule.pairs.T]
    if susceptibility is not None:
        factors *= susceptibility[schedule.pairs.T[::-1]]
    return factors[0], factors[1]


def find_flaw(schedule: Schedule, vertices: int) -> str:
    """Return what is wrong with a schedule from a file, or "" if the engine can trust it."""
    starts, lengths, indptr, pairs, weights, _, period, _ = schedule
    slots = len(starts)
    if not (slots and len(lengths) == slots == len(indptr) - 1 and np.all(np.diff(indptr) > 0)):
        return "its slots do not match its contacts"
    if (indptr[0], indptr[-1]) != (0, len(pairs)) or pairs.min() < 0 or pairs.max() >= vertices:
        return "its contacts do not match its vertices"
    if weights is not None and not (len(weights) == len(pairs) and np.all(weights > 0)):
        return "its weights do not match its contacts"
    ordered = starts[0] >= 0 and np.all(np.diff(starts) > 0) and np.all(lengths > 0)
    return "" if ordered and starts[-1] < period < np.inf else "its times are out of order"
