"""Has a run missed the times when the epidemic lies low?

A rule that restarts from one site may take far longer to find the active region again than a whole
run lasts. So absorptions that are too rare to be seen can still decide the averages.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qscli._core.kernel import Kernel
from qscli.analysis.observables import ABSORPTIONS, STEPS, TIME
from qscli.analysis.tail import greatest_p_one, likely_p_one
from qscli.simulation.layout import Layout
from qscli.simulation.methods import make_kernel
from qscli.simulation.rates import Rates
from qscli.simulation.spec import PointSpec
from qscli.simulation.stopping import SHORTEST_TAUS, Verdict, allowed_errors, shortfall_of
from qscli.simulation.timeline import Timeline

_TRIALS = 32
_TRIAL_STEPS = 4 * 10**6  # of all together; it bounds the dormancy, in lifetimes of an infection
# With so many absorptions a run has lain dormant, if it ever does, and its blocks show the effect.
_ENOUGH_ABSORPTIONS = 100
_BRIEF = 10  # autocorrelation times: a shorter dormancy is a fluctuation like any other
_HUB_SHARE = 0.1  # of <n>, that one site can keep infected
# Before its dips tell how rarely a hub dies out, a run has to last so many dormancies, and as long
# as the frailest hub would live, if so many steps reach that.
_LEAST_DORMANCIES = 10
_WAITING_STEPS = 5e7


@dataclass(frozen=True)
class Dormancy:
    layout: Layout
    rates: Rates
    spec: PointSpec

    def allow_for(self, verdict: Verdict, timeline: Timeline, kernel: Kernel) -> Verdict:
        """Add to the errors what a longer run would spend near n = 1, and this one has not seen."""
        spec, seen = self.spec, verdict.estimates
        total = timeline.blocks(verdict.dropped).sum(axis=0)
        mean = seen["mean_active"].value
        variance = mean * seen["chi"].value
        tolerated = min(allowed_errors(seen, spec).values()) / mean  # dormant share of the time
        greatest = greatest_p_one(mean, variance)
        if (
            total[ABSORPTIONS] >= _ENOUGH_ABSORPTIONS
            or greatest * _TRIAL_STEPS < tolerated
            or not math.isfinite(verdict.shortfall)
        ):
            return verdict
        duration = self._measure(kernel, mean / 2)
        lifetimes = duration * spec.healing_rate
        if duration < _BRIEF * seen["mean_active"].measured.tau or greatest * lifetimes < tolerated:
            return verdict

        hub, taus = self._held_by_hub >= _HUB_SHARE * mean, verdict.taus
        p_one = likely_p_one(timeline.histogram(verdict.dropped), variance, taus, hub)
        odds = max(p_one, seen["p_one"].value) * lifetimes
        share = odds / (1 + odds)
        lost = share * mean
        bias = {"mean_active": lost, "chi": lost, "moment_ratio": odds, "p_one": share}
        estimates = {
            name: replace(estimate, error=math.hypot(estimate.error, bias[name]))
            for name, estimate in seen.items()
        }
        if hub:
            reach = _WAITING_STEPS * total[TIME] / total[STEPS]
            least = max(_LEAST_DORMANCIES * duration, min(1 / greatest / spec.healing_rate, reach))
            taus = min(taus, SHORTEST_TAUS * total[TIME] / least)
        return replace(
            verdict,
            estimates=estimates,
            shortfall=shortfall_of(estimates, spec),
            taus=taus,
            deep=share > tolerated and not total[ABSORPTIONS],
            unseen=share > tolerated,
        )

    @property
    def _held_by_hub(self) -> float:
        """The neighbours that the site of highest degree keeps infected."""
        spec, degree = self.spec, int(self.layout.run_degree[0])
        if spec.model == "cp":
            return min(degree, spec.infection_rate / spec.healing_rate)
        return degree * spec.infection_rate / (spec.infection_rate + spec.healing_rate)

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
