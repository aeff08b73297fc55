"""A job that estimates the rate of a rare passage once, by forward flux sampling.

The job relaxes a chain, and watches how often its height falls from the usual one to a first level.
Multilevel splitting then gives the chance that such a fall goes all the way. The rate of the
passage is the product of the two. simulation/ladder.py has the pilot, which first chooses the
levels.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from qscli._core.kernel import Splitter
from qscli.simulation.compact import infection_times
from qscli.simulation.methods import METHODS, PASSAGES, make_kernel, seed_words
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.splitting import AGE, DEATHS, Pool, Stage, pairs_of
from qscli.types.arrays import Arrays, Below, Folders, Sites, from_array, to_array
from qscli.types.passages import LINGERS, Estimate, Ladder, Split
from qscli.types.point_spec import REMEMBERING, PointSpec

# These constants are choices. Times are in units of the passage's time scale.
RELAXATION = 10  # before the watch, which is at least as long
_PATIENCE = 1000  # a try that lasts longer is held up in another long-lived state
_COMPACT_STARTS = 16  # the configurations of a check, each round another site
_STEPS_PER_CONTACT = 10  # the work of finding a compact configuration
_PIECE = 1 << 18  # the steps of one piece of work, between which the job can be stopped


@dataclass
class Status:
    """How far a job has got. A checkpoint stores the fields by name."""

    phase: str
    relaxed: float | None = None  # the tick at which the present relaxation ends
    watched: float = 0.0  # the ticks of the watch so far
    armed: bool = False  # the chain has been at the usual height since the last crossing
    crossings: int = 0
    height: float = math.nan
    tries: int = 0  # those made in the present phase or stage
    reaching: list[float] = field(default_factory=list)  # this and the next three: see Estimate
    duration: float = 0.0
    absorptions: float = 1.0
    failure: str = ""
    returning: list[float] = field(
        default_factory=list
    )  # the tick and the absorptions at its start
    overhead: float = 0.0
    events: float = 0.0
    seconds: float = 0.0
    pilot: dict[str, Any] = field(default_factory=dict)  # what only the pilot needs


class Sampling:
    """The job that carries out one `Split` order, from scratch or from a saved `state`.

    It works in pieces whose ends follow from the simulation, so an interruption changes no number.
    """

    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Split, state: Arrays | None = None
    ) -> None:
        self.sites, self.spec, self.order, self.passage = sites, spec, order, order.passage
        rates, self._stream = rates_of(sites, spec), (PASSAGES, *order.stream)
        self.tick, self._method = rates.tick, METHODS[spec.method]
        self.scale = order.passage.time_scale / rates.tick  # in ticks
        self._start = np.array([sites.site_map.hub.site], np.uint32) if self.passage.low else None
        saved = None if state is None else Below(state, "kernel")
        self.kernel = make_kernel(sites, rates, spec, saved, start=self._start, stream=self._stream)
        self.pool, self.reached = Pool.joined([]), list[Pool]()
        if state is None:
            self.status = Status("watch" if order.depth is None else "gather")
            if self.passage.low:
                self._method.start_low(self.kernel.rule, sites.sites, rates)
            self._relax_anew()
        else:
            self.status = Status(**from_array(state["status"]))
            self.pool, reached = (_stored_pool(state, name) for name in ("pool", "reached"))
            self.reached.append(reached)
        if order.ladder:
            self.use(order.ladder)

    def use(self, ladder: Ladder) -> None:
        """Measure heights as this ladder does."""
        self.ladder, ends = ladder, (self.passage.goal, self.passage.fence, self.passage.rising)
        self.splitter = Splitter(self.kernel, ladder.values, ladder.factors, ladder.stride, *ends)
        self.splitter.height, self.splitter.overhead = self.status.height, self.status.overhead

    @property
    def done(self) -> bool:
        """Whether the job has its estimate, or has failed."""
        return self.status.phase == "done"

    def step(self, steps: int) -> bool:
        """Do one piece of work, whose size does not depend on `steps`."""
        status = self.status
        if status.relaxed is None:
            getattr(self, f"_{status.phase}")()
        else:
            self._relax(status.relaxed)
        status.height, status.overhead = self.splitter.height, self.splitter.overhead
        status.events = self.kernel.taken + status.overhead
        if not self.done and status.events >= self.order.events:
            self.fail("--max-events")
        elif not self.done and status.seconds >= self.order.seconds:
            self.fail("--max-wall")
        return False

    def fail(self, failure: str) -> None:
        """End the job without an estimate."""
        self.status.phase, self.status.failure = "done", failure

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the job's work."""
        self.status.seconds += seconds

    def progress(self) -> None:
        """Return None, since the planner counts whole jobs."""

    def state(self) -> Arrays:
        """Return the arrays from which the job can resume, or only its findings once it is done."""
        folders: dict[str, Arrays] = {"": {"status": to_array(asdict(self.status))}}
        if not self.done:
            folders["kernel"], folders["pool"] = self.kernel.state(), self.pool._asdict()
            folders["reached"] = Pool.joined(self.reached)._asdict()
        return Folders(folders)

    def _relax_anew(self) -> None:
        self.status.relaxed, self.status.armed = self.kernel.clock + RELAXATION * self.scale, False

    def start_anew(self) -> None:
        """Go back to the start, because the chain has left the state whose passage is timed."""
        self.kernel.set_infected(self._start)
        self._relax_anew()

    def advance(self, deadline: float) -> bool:
        """Run the chain for a piece of work, without following its height. Return whether it has
        reached the tick `deadline` without leaving its state."""
        kernel, passage, deaths = self.kernel, self.passage, self.kernel.absorptions
        arrived = kernel.advance(_PIECE, deadline)
        if passage.rising:
            left = kernel.infected >= passage.goal
        else:
            left = kernel.absorptions > deaths or kernel.infected <= passage.goal
            left |= 0 < passage.fence <= kernel.infected
        if left:
            self.start_anew()
        return arrived and not left

    def _relax(self, until: float) -> None:
        """On the way up from a lower branch, the restart rule has to forget the start as well."""
        kernel = self.kernel
        if not self.advance(until):
            return
        ready = self._method.has_forgotten(kernel.rule, self.spec, kernel.clock * self.tick)
        if self.passage.rising and kernel.absorptions and not ready:
            self.status.relaxed = 1.5 * kernel.clock
        else:
            self.status.relaxed = None
            self.splitter.look()

    def follow(self, deadline: float, keep_every: int) -> None:
        """Watch until the next crossing of the first level or return to the usual height, and keep
        one in `keep_every` of the crossings as particles."""
        status, kernel, splitter, ladder = self.status, self.kernel, self.splitter, self.ladder
        began, deaths = kernel.clock, kernel.absorptions
        if status.armed:
            fence = math.nan if self.passage.rising else math.inf
            splitter.wander(ladder.levels[0], fence, _PIECE, deadline)
        else:
            splitter.wander(-math.inf, ladder.top, _PIECE, deadline)
        status.watched += kernel.clock - began
        if status.armed and splitter.height <= ladder.levels[0]:
            if status.crossings % keep_every == 0:
                died = kernel.absorptions - deaths
                self.reached.append(Pool.of(pairs_of(kernel), splitter.height, died))
            status.crossings, status.armed = status.crossings + 1, False
        status.armed |= splitter.height >= ladder.top
        if splitter.height == -math.inf or 0 < self.passage.fence <= kernel.infected:
            self.start_anew()

    def _watch(self) -> None:
        """The length of the watch is fixed in advance, so that the flux has no bias."""
        status, flux = self.status, self.ladder.flux * self.tick
        length = max(self.order.effort / flux, RELAXATION * self.scale)
        keep_every = max(int(length * flux / self.order.effort), 1)
        self.follow(self.kernel.clock + length - status.watched, keep_every)
        if status.watched >= length * (1 - 1e-9):
            self.close_stage(status.crossings / (status.watched * self.tick))

    def _gather(self) -> None:
        """Add a compact configuration whose height is just above the level of the check."""
        status, depth, splitter = self.status, self.order.depth or 0, self.splitter
        if not self.advance(self.kernel.clock + self.scale / _COMPACT_STARTS):
            return
        usual, rng = pairs_of(self.kernel), self._random(status.tries)
        pairs = usual
        if self.passage.rising:  # a nucleus of the other branch
            self.kernel.set_infected(None)
            pairs = pairs_of(self.kernel)
        active = np.flatnonzero(pairs[:, 1] <= len(self.spec.model.active))
        times = infection_times(self.sites, self.spec, int(pairs[rng.choice(active), 0]), rng)
        pairs = pairs[np.argsort(times[pairs[:, 0]], kind="stable")]
        if len(pairs := self._nearest(pairs, self.ladder.levels[depth])):
            splitter.change_to(pairs)
            self.reached.append(Pool.of(pairs, splitter.height))
        splitter.change_to(usual)
        splitter.overhead += len(self.sites.neighbours) * _STEPS_PER_CONTACT
        status.tries += 1
        if status.tries == _COMPACT_STARTS:
            self.close_stage(float(bool(self.reached)))

    def _nearest(self, pairs: Sites, level: float) -> Sites:
        """Return the first rows of `pairs`, so many that their height is just above `level`."""
        terms = self.ladder.values[pairs[:, 0]] * self.ladder.factors[:, pairs[:, 1]]
        heights = np.cumsum(terms, axis=1).min(axis=0)
        if self.passage.rising:
            return pairs[: np.count_nonzero(heights > level)]
        below = np.count_nonzero(heights <= max(level, 0))
        return pairs[: below + 1 if below < len(pairs) else 0]

    def _random(self, *key: int) -> np.random.Generator:
        stream = (*self._stream, len(self.status.reaching), *key)
        return np.random.default_rng(seed_words(self.spec, stream, 4))

    def attempt(self, levels: list[float], tries: int) -> bool:
        """Make some of the `tries` to reach the last of `levels`. Return whether all are made.

        A try is spared with the square root of the chance of regaining the level that it has lost.
        The work of a stage and the variance of its weights then both stay bounded.
        """
        status, sparing = self.status, np.sqrt(self.ladder.chances[1 : len(levels) - 1])
        stage = Stage(levels, self.ladder.top, sparing.tolist(), _PATIENCE * self.scale)
        picks = self.pool.picks(tries, self._random(tries).random())[status.tries :]
        made, reached = stage.attempt(self.splitter, self.pool, picks, 8 * _PIECE)
        if reached is None:
            self.fail(LINGERS)
            return False
        self.reached.append(reached)
        status.tries += made
        return status.tries == tries

    def close_stage(self, factor: float) -> None:
        """Go on from the particles that have reached a level, which multiplies the rate by
        `factor`."""
        status = self.status
        before = status.reaching[-1] if status.reaching else 0.0
        status.reaching.append(before + (math.log(factor) if factor else -math.inf))
        self.pool, self.reached, status.tries = Pool.joined(self.reached), [], 0
        status.phase = "descend" if factor else "done"

    def _descend(self) -> None:
        status, ladder, depth = self.status, self.ladder, self.order.depth
        index = (depth or 0) + len(status.reaching)
        if index < len(ladder.levels):
            tries = math.ceil(self.order.effort / ladder.chances[index])
            if self.attempt(ladder.levels[: index + 1], tries):
                self.close_stage(math.fsum(own.weight for own in self.reached) / tries)
            return
        status.duration, status.phase = self.pool.mean(AGE) * self.tick, "done"
        if depth is None and not (self.passage.goal or self.spec.method in REMEMBERING):
            status.absorptions, status.phase = 0.0, "return"

    def _return(self) -> None:
        """A rule that restarts from one site can die out several times before the usual height is
        back. RAT and SQS restart at about that height."""
        status, kernel, count = self.status, self.kernel, self.order.effort
        picks = self.pool.picks(count, self._random().random())
        last = kernel.taken + _PIECE
        while status.tries < count and kernel.taken < last:
            pick = picks[status.tries]
            if not status.returning:
                self.splitter.change_to(self.pool.particle(pick))
                status.returning = [kernel.clock, kernel.absorptions]
            if self.splitter.wander(math.nan, self.ladder.top, _PIECE):
                began, deaths = status.returning
                deaths -= self.pool.rows[pick, DEATHS]
                status.absorptions += (kernel.absorptions - deaths) / count
                status.duration += (kernel.clock - began) * self.tick / count
                status.tries, status.returning = status.tries + 1, []
        if status.tries == count:
            status.phase = "done"


def _stored_pool(state: Arrays, name: str) -> Pool:
    return Pool(*(np.array(state[f"{name}/{own}"]) for own in Pool._fields))


def estimate_of(state: Arrays, depth: int | None) -> Estimate:
    """Return the findings of a job that is done."""
    status = Status(**from_array(state["status"]))
    found = status.reaching, status.duration, status.absorptions
    return Estimate(depth, *found, status.events, status.seconds, status.failure)
