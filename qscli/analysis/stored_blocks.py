"""Writes and reads the arrays `blocks/` of a point, which hold the sums behind its errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.jackknife import join
from qscli.types.arrays import Arrays, Floats
from qscli.types.sums import ABSORPTIONS, DEATHS, SUM_N, SUM_N2, TIME, TIME_AT_ONE, ChainSums

BLOCKS = 96  # the most blocks that a point stores, unless it has more chains than that
# The moments are those of n - origin. The origin is 0, except in files of releases up to 0.2.0.
_COLUMNS = {"time": TIME, "sum_dn": SUM_N, "sum_dn2": SUM_N2, "time_at_one": TIME_AT_ONE}


def arrays_of(
    chains: Sequence[ChainSums], controlled: Sequence[ChainSums]
) -> dict[str, NDArray[Any]]:
    """Return the arrays `blocks/` of these chains. A population's sums are those of its mean
    copy."""
    counts = [min(max(BLOCKS // len(chains), 1), len(chain.sums)) for chain in chains]

    def joined(rows: Sequence[Floats]) -> Floats:
        return np.concatenate([join(*pair) for pair in zip(rows, counts, strict=True)])

    sums = joined([chain.sums.sum(axis=1) for chain in chains])
    events, steps = joined([chain.work for chain in chains]).round().T
    ends = [
        chain.draws[np.arange(1, count + 1) * len(chain.draws) // count - 1]
        for chain, count in zip(chains, counts, strict=True)
    ]
    deaths = joined([chain.window[:, DEATHS] for chain in chains])
    columns = {name: sums[:, at] for name, at in _COLUMNS.items()} | {
        "absorptions": deaths if chains[0].copies == 1 else sums[:, ABSORPTIONS],
        "events": events,
        "steps": steps,
        "origin": np.array([0]),
        "chain": np.repeat(range(len(chains)), counts),
        "n": np.concatenate(ends),
    }
    if controlled:
        columns["controlled"] = joined(
            [chain.sums[:, 0, SUM_N:ABSORPTIONS] for chain in controlled]
        )
    return {f"blocks/{name}": column.copy() for name, column in columns.items()}


def sums_of(arrays: Arrays, controlled: bool = False) -> Floats:
    """Return the sums TIME to TIME_AT_ONE of each stored block. With `controlled`, the control
    variates are subtracted if the point has any."""
    sums = np.column_stack([arrays[f"blocks/{name}"] for name in _COLUMNS])
    if controlled and "blocks/controlled" in arrays:
        sums[:, SUM_N:] = arrays["blocks/controlled"]
    origin = float(arrays["blocks/origin"][0])
    sums[:, SUM_N2] += origin * (2 * sums[:, SUM_N] + origin * sums[:, TIME])
    sums[:, SUM_N] += origin * sums[:, TIME]
    return sums
