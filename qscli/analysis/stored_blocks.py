"""The `blocks/` of a stored point: the sums behind its errors, which studies read again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.jackknife import join
from qscli.types.arrays import Arrays, Floats
from qscli.types.sums import ABSORPTIONS, DEATHS, SUM_N, SUM_N2, TIME, TIME_AT_ONE, ChainSums

BLOCKS = 96  # of a point, at most, unless it has more chains
# The moments are those of n - origin. Releases up to 0.2.0 stored an origin other than 0.
_COLUMNS = {"time": TIME, "sum_dn": SUM_N, "sum_dn2": SUM_N2, "time_at_one": TIME_AT_ONE}


def arrays_of(
    chains: Sequence[ChainSums], controlled: Sequence[ChainSums]
) -> dict[str, NDArray[Any]]:
    """Of a population, they are those of its mean copy."""
    counts = [min(max(BLOCKS // len(chains), 1), len(own.sums)) for own in chains]

    def joined(rows: Sequence[Floats]) -> Floats:
        return np.concatenate([join(*own) for own in zip(rows, counts, strict=True)])

    sums = joined([own.sums.sum(axis=1) for own in chains])
    events, steps = joined([own.work for own in chains]).round().T
    ends = [
        own.draws[np.arange(1, count + 1) * len(own.draws) // count - 1]
        for own, count in zip(chains, counts, strict=True)
    ]
    deaths = joined([own.window[:, DEATHS] for own in chains])
    columns = {name: sums[:, at] for name, at in _COLUMNS.items()} | {
        "absorptions": deaths if chains[0].copies == 1 else sums[:, ABSORPTIONS],
        "events": events,
        "steps": steps,
        "origin": np.array([0]),
        "chain": np.repeat(range(len(chains)), counts),
        "n": np.concatenate(ends),
    }
    if controlled:
        columns["controlled"] = joined([own.sums[:, 0, SUM_N:ABSORPTIONS] for own in controlled])
    return {f"blocks/{name}": own.copy() for name, own in columns.items()}


def sums_of(arrays: Arrays, controlled: bool = False) -> Floats:
    """TIME to TIME_AT_ONE of each block, and without the noise if that is stored and wanted."""
    sums = np.column_stack([arrays[f"blocks/{name}"] for name in _COLUMNS])
    if controlled and "blocks/controlled" in arrays:
        sums[:, SUM_N:] = arrays["blocks/controlled"]
    origin = float(arrays["blocks/origin"][0])
    sums[:, SUM_N2] += origin * (2 * sums[:, SUM_N] + origin * sums[:, TIME])
    sums[:, SUM_N] += origin * sums[:, TIME]
    return sums
