"""Has a run seen both the times when the epidemic is active and those when it lies low?

A rule that restarts from one site may take far longer to find the active region again than a whole
run lasts. So a run can look steady in either state, while the other would decide the averages.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qscli._core.kernel import Kernel
from qscli.analysis.observables import ABSORPTIONS, TIME
from qscli.analysis.tail import diffuse_p_one, greatest_p_one, hub_p_one
from qscli.simulation.methods import make_kernel
from qscli.simulation.rates import Rates
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.stopping import Verdict, allowed_errors, shortfall_of
from qscli.simulation.timeline import Timeline
from qscli.types.counts import Counts
from qscli.types.point_spec import PointSpec

_TRIALS = 32
_TRIAL_STEPS = 4 * 10**6  # of all together; it bounds the dormancy, in lifetimes of an infection
_EVIDENT = 0.1  # of the time at n = 1: from here on the blocks show what absorptions do
_BRIEF = 10  # autocorrelation times: a shorter dormancy is a fluctuation like any other


@dataclass(frozen=True)
class Dormancy:
    layout: SiteOrder
    rates: Rates
    spec: PointSpec

    def allow_for(self, verdict: Verdict, timeline: Timeline, kernel: Kernel) -> Verdict:
        """Add to the errors what a longer run would see, and this one has not."""
        if not math.isfinite(verdict.shortfall):
            return verdict
        if verdict.estimates["p_one"].value >= _EVIDENT:
            return self._allow_for_bursts(verdict, timeline)
        return self._allow_for_absorptions(verdict, timeline, kernel)

    def _allow_for_bursts(self, verdict: Verdict, timeline: Timeline) -> Verdict:
        """If the site of highest degree has not been active, each visit to it would add a burst."""
        if any(counts[0:1].any() for counts in timeline.counts(verdict.dropped)):
            return verdict
        degree, transmission = self._hub
        size, mean = degree * transmission, verdict.estimates["mean_active"].value
        # A lone site that could be anywhere reaches the hub so often, in a lifetime.
        share = min(verdict.estimates["p_one"].value * size / self.layout.sites, 1)
        square = share * size**2 / mean
        bias = {"mean_active": share * size, "chi": square, "moment_ratio": square / mean}
        return self._widened(verdict, bias | {"p_one": share}, "hub", hopeless=True)

    def _allow_for_absorptions(
        self, verdict: Verdict, timeline: Timeline, kernel: Kernel
    ) -> Verdict:
        rare = self._odds_of_collapse(verdict, timeline, kernel)
        straying = self._odds_of_straying(verdict, timeline)
        if not (odds := max(rare, straying)):
            return verdict
        share = odds / (1 + odds)
        lost = share * verdict.estimates["mean_active"].value
        bias = {"mean_active": lost, "chi": lost, "moment_ratio": odds, "p_one": share}
        hopeless = straying > rare or not verdict.estimates["p_one"].value
        return self._widened(verdict, bias, "absorptions", hopeless)

    def _odds_of_straying(self, verdict: Verdict, timeline: Timeline) -> float:
        """A lone site that moves only by infection spends about equal times everywhere in the end.
        On a modular network it may leave its region too seldom for any trial to show that."""
        p_one = verdict.estimates["p_one"].value
        if self.spec.method != "rbc" or not p_one:
            return 0.0
        seen = Counts.total(self.layout.sites, *timeline.counts(verdict.dropped))
        return p_one * (self.layout.sites / max(int(np.count_nonzero(seen.small)), 1) - 1)

    def _odds_of_collapse(self, verdict: Verdict, timeline: Timeline, kernel: Kernel) -> float:
        """The time lost in dormancies that the run lacks, over its active time."""
        spec, seen = self.spec, verdict.estimates
        mean = seen["mean_active"].value
        variance = mean * seen["chi"].value
        tolerated = min(allowed_errors(seen, spec).values()) / mean  # dormant share of the time
        greatest = greatest_p_one(mean, variance)
        if greatest * _TRIAL_STEPS < tolerated:
            return 0.0
        duration = self._measure(kernel, mean / 2)
        lifetimes = duration * spec.healing_rate
        if duration < _BRIEF * seen["mean_active"].measured.tau or greatest * lifetimes < tolerated:
            return 0.0

        total = timeline.blocks(verdict.dropped).sum(axis=0)
        once = 1 / (spec.healing_rate * total[TIME])
        if total[ABSORPTIONS]:  # those that were seen are uncertain by one more
            return float(lifetimes * once)
        p_one = diffuse_p_one(timeline.histogram(verdict.dropped), variance, verdict.taus)
        p_one = max(p_one, min(hub_p_one(*self._hub, mean), greatest))
        return float(lifetimes * min(p_one, 2 * once))  # with none seen, two is a generous bound

    def _widened(
        self, verdict: Verdict, bias: dict[str, float], cause: str, hopeless: bool
    ) -> Verdict:
        estimates = {
            name: replace(estimate, error=math.hypot(estimate.error, bias[name]))
            for name, estimate in verdict.estimates.items()
        }
        allowed = allowed_errors(estimates, self.spec)
        matters = any(bias[name] > allowed[name] for name in allowed)
        return replace(
            verdict,
            estimates=estimates,
            shortfall=shortfall_of(estimates, self.spec),
            deep=matters and hopeless,
            unseen=cause if matters else "",
        )

    @property
    def _hub(self) -> tuple[int, float]:
        """The highest degree, and the chance that an edge there transmits before a healing."""
        spec, degree = self.spec, int(self.layout.run_degree[0])
        rate = spec.infection_rate / (max(degree, 1) if spec.model == "cp" else 1)
        return degree, rate / (rate + spec.healing_rate)

    def _measure(self, active: Kernel, level: float) -> float:
        """The mean time from one of the infected sites, alone, to `level` of them."""
        rng, sites = np.random.default_rng(self.spec.seed), active.infected_sites()
        ticks, steps, recoveries = 0.0, 0, 0
        while recoveries < _TRIALS and steps < _TRIAL_STEPS:
            spec = replace(self.spec, seed=int(rng.integers(1 << 63)))
            trial = make_kernel(self.layout, self.rates, spec, alone=int(rng.choice(sites)))
            taken = 0
            while trial.infected < level and steps + taken < _TRIAL_STEPS:
                chunk = 1 + int(level + taken) // 8
                trial.advance(chunk, math.inf)
                taken += chunk
            ticks, steps = ticks + trial.clock, steps + taken
            recoveries += trial.infected >= level
        return ticks * self.rates.tick / max(recoveries, 1)
