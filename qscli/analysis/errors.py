"""Standard errors from blocks, by the jackknife, and the test for drift."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qscli.analysis.feedback import Feedback, Fluctuation
from qscli.analysis.observables import influences, observe
from qscli.types.arrays import Floats
from qscli.types.estimates import TERMS
from qscli.types.records import ABSORPTIONS, SUM_DN, SUM_DN2, TIME, TIME_AT_ONE, Histogram

# Blocks are joined into the largest of these numbers of groups that leaves each group
# _GROUP_TAUS autocorrelation times long. Groups of g such times understate a variance by 1 / g.
_GROUPS = (12, 24, 48, 96)
_GROUP_TAUS = 25
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_SHORTEST_GROUP = 4  # autocorrelation times, below which that formula fails


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # NaN with too few blocks
    measured: Fluctuation
    memory_factor: float  # by which the restart rule's memory has multiplied the error
    allowances: Mapping[str, float] = field(default_factory=dict)  # in the error, by term

    @property
    def terms(self) -> dict[str, float]:
        """All that is no allowance is noise."""
        rest = self.error**2 - sum(own**2 for own in self.allowances.values())
        noise = math.sqrt(max(rest, 0))
        return {**dict.fromkeys(TERMS, 0.0), **self.allowances, "noise": noise}

    def allowing(self, term: str, shift: float) -> "Estimate":
        allowances = {**self.allowances, term: math.hypot(self.allowances.get(term, 0), shift)}
        return replace(self, error=math.hypot(self.error, shift), allowances=allowances)


def jackknife_error(leave_one_out: Floats) -> float:
    count = len(leave_one_out)
    return math.sqrt((count - 1) * float(np.var(leave_one_out)))


def join(blocks: Floats, groups: int) -> Floats:
    return np.add.reduceat(blocks, np.arange(groups) * len(blocks) // groups)


def _leave_one_out(blocks: Floats, origin: int, groups: int) -> dict[str, Floats]:
    joined = join(blocks, groups)
    return observe(joined.sum(axis=0) - joined, origin)


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else 0.0


def estimate(
    blocks: Floats, origin: int, histogram: Histogram, feedback: Feedback
) -> dict[str, Estimate]:
    total = blocks.sum(axis=0)
    values = {name: float(value) for name, value in observe(total, origin).items()}
    time, rate = float(total[TIME]), float(total[ABSORPTIONS] / total[TIME])
    if len(blocks) < _GROUPS[0]:
        unknown = Fluctuation(time, rate, len(blocks), *[math.nan] * 5)
        return {name: Estimate(value, math.nan, unknown, 1.0) for name, value in values.items()}
    influence = influences(values)
    spread, shift = {}, {}
    for name in values:
        spread[name], shift[name] = influence[name].moments(histogram, values["mean_active"])

    lone = lone_exit_rate(histogram, values["p_one"])
    spread["p_one"] *= lone**2
    shift["p_one"] *= lone

    for groups in reversed([count for count in _GROUPS if count <= len(blocks)]):
        without = _leave_one_out(blocks, origin, groups)
        errors = {name: jackknife_error(without[name]) for name in values}
        taus = {name: _ratio(time * errors[name] ** 2, 2 * spread[name]) for name in values}
        if time / groups >= _GROUP_TAUS * max(taus["mean_active"], taus["chi"]):
            break

    estimates = {}
    deviation = {name: without[name] - without[name].mean() for name in values}
    for name, value in values.items():
        covariance = (groups - 1) * float(np.mean(deviation[name] * deviation["mean_active"]))
        kinship = max(influence[name].kinship(total, values), 0)
        measured = Fluctuation(
            time,
            rate,
            groups,
            taus[name],
            kinship_tau=_ratio(kinship, time * spread[name]),
            mean_tau=taus["mean_active"],
            correlation=_ratio(covariance, errors[name] * errors["mean_active"]),
            response=_ratio(
                shift[name] * errors["mean_active"], shift["mean_active"] * errors[name]
            ),
        )
        factor = math.sqrt(feedback.factor(measured, groups))
        lost = min(taus[name] * groups / time, 1 / _SHORTEST_GROUP)
        error = errors[name] * factor / math.sqrt(1 - lost)
        estimates[name] = Estimate(value, error, measured, factor)
    return with_curvature(estimates)


def lone_exit_rate(histogram: Histogram, p_one: float) -> float:
    """Over the recovery rate. It is exactly 1 unless lone sites end at unequal rates, where blocks
    hold absorptions in place of the time at n = 1, and the histogram still holds that time."""
    sums = histogram.sums(0)
    at_one = float(sums[TIME_AT_ONE] / sums[TIME])
    return p_one / at_one if at_one and not math.isclose(at_one, p_one, rel_tol=1e-6) else 1.0


def with_curvature(estimates: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """Where activity comes in rare bursts, chi peaks as a function of their number. There its
    error is of second order, which a jackknife does not see: an <n> that is k errors off lowers
    Var n by k^2 squared errors. Three errors of chi are to cover k = 3."""
    mean, chi = estimates["mean_active"], estimates["chi"]
    curvature = 3 * mean.error**2 / mean.value
    return {**estimates, "chi": replace(chi, error=math.hypot(chi.error, curvature))}


def errors_by_groups(blocks: Floats, origin: int, groups: int) -> dict[str, float]:
    without = _leave_one_out(blocks, origin, groups)
    return {name: jackknife_error(values) for name, values in without.items()}


def fast_time(blocks: Floats) -> float:
    """The autocorrelation time of n within one state. Medians keep rare switches out of it."""
    taus = []
    for count in _GROUPS[2:]:
        groups = join(blocks, min(count, len(blocks)))
        time = groups[:, TIME]
        means = groups[:, SUM_DN] / time
        within = np.median(groups[:, SUM_DN2] / time - means**2)
        between = np.median(np.diff(means) ** 2) / (2 * _MEDIAN_SQUARE)
        taus.append(_ratio(np.median(time) * between, 2 * (within + between)))
    return float(np.mean(taus))


def between_chains(chains: Sequence[Floats], origin: int) -> dict[str, float]:
    """The errors that the scatter of whole chains gives, from the blocks of each."""
    totals = np.array([blocks.sum(axis=0) for blocks in chains])
    without = observe(totals.sum(axis=0) - totals, origin)
    return {name: jackknife_error(values) for name, values in without.items()}


def drift(
    chains: Sequence[Floats], origin: int, episode: Mapping[str, float] | None = None
) -> dict[str, list[tuple[float, float]]]:
    """How the chains' first sixths and first halves differ from their second halves, with errors.

    The noise is judged from the second halves alone, since a transient would inflate its own.
    Those may have had no `episode` of a slow state, which would move the whole average so far.
    """
    halves = np.concatenate([blocks[len(blocks) // 2 :] for blocks in chains])
    late = halves.sum(axis=0)
    reference = observe(late, origin)
    without = _leave_one_out(halves, origin, min(_GROUPS[1], len(halves)))
    changes: dict[str, list[tuple[float, float]]] = {name: [] for name in reference}
    for parts in (6, 2):
        early = np.concatenate([blocks[: len(blocks) // parts] for blocks in chains]).sum(axis=0)
        scale = math.sqrt(1 + late[TIME] / early[TIME])
        for name, value in observe(early, origin).items():
            noise = math.hypot(
                jackknife_error(without[name]) * scale, parts * (episode or {}).get(name, 0)
            )
            changes[name].append((float(reference[name] - value), noise))
    return changes
