"""Has a run missed the times when the epidemic lies low?

A rule that restarts from one site may take far longer to find the active region again than a whole
run lasts. So absorptions that are too rare to be seen can still decide the averages.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qscli._core.kernel import Kernel
from qscli.analysis.observables import ABSORPTIONS, TIME
from qscli.analysis.tail import diffuse_p_one, greatest_p_one, hub_p_one
from qscli.simulation.layout import Layout
from qscli.simulation.methods import make_kernel
from qscli.simulation.rates import Rates
from qscli.simulation.spec import PointSpec
from qscli.simulation.stopping import Verdict, allowed_errors, shortfall_of
from qscli.simulation.timeline import Timeline

_TRIALS = 32
_TRIAL_STEPS = 4 * 10**6  # of all together; it bounds the dormancy, in lifetimes of an infection
_EVIDENT = 0.01  # of the time at n = 1: from here on the blocks show the whole effect
_BRIEF = 10  # autocorrelation times: a shorter dormancy is a fluctuation like any other
_HUB_SHARE = 0.1  # of <n>, that one site can keep infected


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
            seen["p_one"].value >= _EVIDENT
            or greatest * _TRIAL_STEPS < tolerated
            or not math.isfinite(verdict.shortfall)
        ):
            return verdict
        duration = self._measure(kernel, mean / 2)
        lifetimes = duration * spec.healing_rate
        if duration < _BRIEF * seen["mean_active"].measured.tau or greatest * lifetimes < tolerated:
            return verdict

        p_one = diffuse_p_one(timeline.histogram(verdict.dropped), variance, verdict.taus)
        p_one = max(p_one, min(self._hub_p_one(mean), greatest))
        # Those that were seen are uncertain by one more. With none seen, two is a generous bound.
        once = 1 / (spec.healing_rate * total[TIME])
        odds = lifetimes * (once if total[ABSORPTIONS] else min(p_one, 2 * once))
        share = odds / (1 + odds)
        lost = share * mean
        bias = {"mean_active": lost, "chi": lost, "moment_ratio": odds, "p_one": share}
        estimates = {
            name: replace(estimate, error=math.hypot(estimate.error, bias[name]))
            for name, estimate in seen.items()
        }
        return replace(
            verdict,
            estimates=estimates,
            shortfall=shortfall_of(estimates, spec),
            deep=share > tolerated and not total[ABSORPTIONS],
            unseen=share > tolerated,
        )

    def _hub_p_one(self, mean: float) -> float:
        """0 unless the site of highest degree holds the activity."""
        spec, degree = self.spec, int(self.layout.run_degree[0])
        rate = spec.infection_rate / (max(degree, 1) if spec.model == "cp" else 1)
        transmission = rate / (rate + spec.healing_rate)
        return hub_p_one(degree, transmission) if degree * transmission > _HUB_SHARE * mean else 0.0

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
