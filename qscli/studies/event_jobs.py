"""One round of a point on the event loop: its plan, the orders of its jobs and their records."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qscli.simulation.chain import Status, chain_record, infected_sites
from qscli.simulation.coupling import trials_record, trials_work
from qscli.simulation.extinction_probe import extinction_record
from qscli.simulation.slices import Job
from qscli.simulation.trips import trips_record
from qscli.studies.planner import Plan, States
from qscli.types.arrays import Arrays, from_array
from qscli.types.orders import Budget, Couple, Extinguish, Measure, Start, Travel
from qscli.types.point_spec import DEFAULT_MAX_EVENTS, PointSpec
from qscli.types.records import HUB, WHOLE, ChainRecord, Probes, SiteMap, TrialsRecord
from qscli.types.sums import ESCAPES, Work

# The names of the jobs. CHAIN is followed by the chain's number, and EXTINCTION by the probe's key
# in Probes.extinction.
PILOT, CHAIN, TRIALS, TRIPS, EXTINCTION = "pilot", "chain-", "trials", "trips", "extinction-"

_DEFAULT_EVENTS_PER_SITE = 500  # raises the default limit on a very large network; a choice
_LEAST_PILOT_STEPS = 5 * 10**5  # in the pilot's window, which gives the first forecast
# The steps for which a probe of extinction watches: the least, those for each infected site, and
# the most. They are choices.
_EXTINCTION_STEPS = 5 * 10**5, 4000, 8 * 10**6
_LOW_STREAMS = 10**6  # added to the number of a low chain's stream of random numbers


@dataclass(frozen=True)
class EventPlan(Plan):
    """One round of a point on the event loop."""

    piloting: bool = False  # only the pilot chain runs so far
    window: str = "average"  # the name of the window that the chains measure
    windows: int = 0  # the number of windows that have been discarded
    # The duration of the window for the even chains and for the odd chains.
    durations: list[float] = field(default_factory=lambda: [0.0, 0.0])
    relaxed: float = 0.0  # the time for which a new chain relaxes
    forked: bool = False  # the chains go on from the pilot's state
    two_starts: bool = False  # the odd chains begin with one site infected
    plain: bool = False  # control variates have been found not to help
    allowed: dict[str, int] = field(default_factory=dict)  # the limit on the steps of each probe
    reserved: int = 0  # the steps that this round sets aside for all the probes
    trials: int = 0  # the most coupled trials to run
    home: int = -1  # the site at which trips end, or -1 if there are no trips
    outlook: list[Any] = field(default_factory=list)  # the fields of an Outlook, if there is one

    @property
    def names(self) -> list[str]:
        """The names of the chains of this round, without the probes."""
        return [PILOT] if self.piloting else [f"{CHAIN}{index}" for index in range(self.chains)]

    def used(self, name: str) -> Work:
        """Return the work that the named job did before this round."""
        return Work(*self.ledger.get(name, ()))


def limit_on(spec: PointSpec, sites: int, plan: Plan) -> float:
    """Return the limit on the events of a point on the event loop.

    The default limit does not apply to an average whose length the user has fixed.
    """
    if plan.slow and spec.if_slow and spec.limited_by_search:
        return spec.if_slow.max_events
    piloting = isinstance(plan, EventPlan) and plan.piloting
    default = max(DEFAULT_MAX_EVENTS, _DEFAULT_EVENTS_PER_SITE * sites)
    return spec.max_events or (math.inf if spec.fixed_length and not piloting else default)


def extinction_steps(size: float) -> int:
    """Return the steps for which a probe of extinction watches `size` infected sites."""
    least, per_site, most = _EXTINCTION_STEPS
    return int(np.clip(per_site * size, least, most))


def job_of(
    spec: PointSpec,
    site_map: SiteMap,
    plan: EventPlan,
    name: str,
    states: States,
    start: Start | None,
) -> Job:
    """Return the named chain or probe of this round, with its order and its state so far.

    A chain without a state goes on from the pilot if it is the first chain or a fork. Otherwise it
    begins anew, from `start` if that is given.
    """
    state, seconds = states.get(name), (spec.max_wall or math.inf) / 8
    if name != PILOT and not name.startswith(CHAIN):  # a probe follows the activity as a whole
        spec = replace(spec, model=replace(spec.model, strains=()))
    if name == TRIALS:
        return Job(spec, Couple(plan.trials, plan.allowed[name], seconds), state)
    if name == TRIPS:
        return Job(spec, Travel(plan.home, plan.allowed[name], seconds), state)
    if name.startswith(EXTINCTION):
        return Job(spec, _extinction(spec, site_map, name, plan.allowed[name], states), None)
    order = _measuring(spec, site_map.sites, plan, name)
    goes_on = (plan.forked or name == f"{CHAIN}0") and not order.low
    if state is None and goes_on and PILOT in states:
        return Job(spec, replace(order, fork=True), states[PILOT])
    return Job(spec, replace(order, start=start) if state is None else order, state)


def _extinction(
    spec: PointSpec, site_map: SiteMap, name: str, allowed: int, states: States
) -> Extinguish:
    """Return the order for a probe of extinction of the hub, a region or the whole activity."""
    key = name.removeprefix(EXTINCTION)
    if key == HUB:  # only its lifespan is wanted, and no descent
        hub, steps = np.array([site_map.hub.site], np.uint32), extinction_steps(0)
        return Extinguish(hub, steps, False, steps)
    if key != WHOLE:
        region = trials_record(states[TRIALS]).regions[int(key)]
        return Extinguish(region.sites, extinction_steps(region.mean_active), True, allowed)
    sites = infected_sites(states[f"{CHAIN}0"], spec)
    return Extinguish(sites, extinction_steps(len(sites)), False, allowed)


def _measuring(spec: PointSpec, sites: int, plan: EventPlan, name: str) -> Measure:
    """Return the order for the pilot or a chain.

    The chains get equal shares of what the limits leave beside the probes. Relaxation may not take
    all of a share, since something has to be measured.
    """
    used, chains = plan.used(name), len(plan.names)
    events = max(limit_on(spec, sites, plan) - plan.spent - plan.reserved, 0) / chains
    seconds = max((spec.max_wall or math.inf) - plan.work.seconds, 0) / chains

    def budget(share: float) -> Budget:
        return Budget(used.charged + share * events, used.seconds + share * seconds)

    controlled = spec.estimator == "controlled" and not plan.plain
    order = Measure(plan.window, plan.durations[0], controlled=controlled)
    if name == PILOT:
        order = replace(order, steps=_LEAST_PILOT_STEPS, pilot=True)
        return replace(order, relaxing=budget(0.4), budget=budget(0.6))
    index = int(name.removeprefix(CHAIN))
    low = plan.two_starts and index % 2 == 1
    order = replace(order, duration=plan.durations[index % 2], relaxed=plan.relaxed, low=low)
    order = replace(order, stream=index + _LOW_STREAMS * low, chains=chains, budget=budget(1))
    order = replace(order, relaxing=budget(0.5 if spec.t_relax is None else 0.9))
    if spec.t_avg is not None:
        return replace(order, duration=spec.t_avg / chains, exact=True)
    if spec.steps is not None:
        return replace(order, duration=0.0, steps=(spec.steps + index) // chains, exact=True)
    return order if order.duration else replace(order, steps=_LEAST_PILOT_STEPS)


def work_of(name: str, state: Arrays) -> Work:
    """Return the work that the named chain or probe has done, as its state records it."""
    if name == TRIALS:
        return trials_work(state)
    measures = name == PILOT or name.startswith(CHAIN)
    return Work(*(Status.of(state).work if measures else from_array(state["status"])["work"]))


def records_of(spec: PointSpec, plan: EventPlan, states: States) -> list[ChainRecord]:
    """Return what each chain has measured, with an infinite ESCAPES if it has left its branch."""
    chains = [
        chain_record(states[name], spec, plan.two_starts and index % 2 == 1)
        for index, name in enumerate(plan.names)
    ]
    for side in (chains[::2], chains[1::2]) if plan.two_starts else (chains,):
        start = np.mean([chain.start for chain in side])
        for chain in side:
            chain.past[0, 0] = start  # so that their windows can be compared from their beginnings
            chain.past[-1, ESCAPES] = math.inf if _has_left_its_branch(chain, plan.divide) else 0
    return chains


def _has_left_its_branch(chain: ChainRecord, divide: int) -> bool:
    """Whether a chain has crossed `divide` for good, since the event loop does not put it back.

    A low chain has left if it was ever above. A high chain may dip and be restarted, so it has left
    only if it was below for over a tenth of the time.
    """
    below = chain.histogram.share_up_to(divide)
    return divide > 0 and (below < 1 if chain.low else below > 0.1)


def probes_of(states: States) -> Probes:
    """Return the records of all the probes that have a state."""
    probed = [name for name in states if name.startswith(EXTINCTION)]
    return Probes(
        trials_record(states[TRIALS]) if TRIALS in states else TrialsRecord(),
        trips_record(states[TRIPS]) if TRIPS in states else None,
        {name.removeprefix(EXTINCTION): extinction_record(states[name]) for name in probed},
    )
