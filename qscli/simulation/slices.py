"""Carries out an order, or a slice of it, in chunks short enough for progress and signals."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from qscli.errors import Damaged, InputError
from qscli.simulation.chain import Chain
from qscli.simulation.coupling import Trials
from qscli.simulation.extinction_probe import extinguish
from qscli.simulation.ladder import Pilot
from qscli.simulation.methods import METHODS
from qscli.simulation.moves import move_table
from qscli.simulation.outbreaks import EventOutbreaks, ReplicaOutbreaks
from qscli.simulation.passage import Sampling
from qscli.simulation.population import Population, population_memory
from qscli.simulation.queue_population import QueuePopulation, copies_for
from qscli.simulation.site_order import site_order_of
from qscli.simulation.starts import with_start
from qscli.simulation.trips import Trips
from qscli.types.arrays import Arrays
from qscli.types.estimates import Progress
from qscli.types.network import Network
from qscli.types.orders import Couple, Extinguish, Measure, Order, Travel
from qscli.types.outbreaks import Spread
from qscli.types.passages import Split
from qscli.types.point_spec import QUEUE, REMEMBERING, PointSpec
from qscli.types.populations import Evolve

_CHUNK_SECONDS = 0.05
_FIRST_CHUNK, _LONGEST_CHUNK = 1 << 12, 1 << 26  # steps
# Per site: the histogram, the reproductive values, the tally, and the counts of the segments.
_RECORD_BYTES = 40
_CLOCK_BYTES = 100  # per infected site and copy of the queue engine, in its two lists
# What reading a state raises if it is not the one that was written.
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, OverflowError)


class Job(NamedTuple):
    """An order for one chain or probe of a point."""

    spec: PointSpec
    order: Order | Evolve | Split | Spread
    state: Arrays | None  # the saved state to resume from; None for a new chain


class Outcome(NamedTuple):
    """The state of a job after one slice of work, and whether its order has been carried out."""

    state: Arrays
    done: bool
    progress: Progress | None  # None for a probe


def chain_memory(network: Network, job: Job) -> int:
    """Return an upper bound on the bytes that a running chain needs beyond its network."""
    spec = job.spec
    if spec.engine == QUEUE:
        return (_CLOCK_BYTES * copies_for(network.sites, True) + _RECORD_BYTES) * network.sites
    if isinstance(job.order, Evolve) or (isinstance(job.order, Spread) and job.order.replicas):
        return population_memory(network.sites, spec) + (1 << 20)
    states = len(spec.model.states)
    members = 20 * states - 24 if spec.model.tuned and network.is_plain else 35 * states - 30
    rule = METHODS[spec.method].size(spec, network.sites)
    return (members + _RECORD_BYTES) * network.sites + rule + (8 << 20)


@contextmanager
def reading_state() -> Iterator[None]:
    """Raise Damaged if the block fails to read a saved state."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise Damaged(f"the checkpoint is damaged ({error})") from error


def chain_of(
    network: Network,
    spec: PointSpec,
    order: Measure | Couple | Travel | Evolve | Split | Spread,
    state: Arrays | None,
) -> (
    Chain
    | Trials
    | Trips
    | Population
    | QueuePopulation
    | Sampling
    | EventOutbreaks
    | ReplicaOutbreaks
):
    """Return the chain or the probe that carries out an order, resumed from `state` if given."""
    if isinstance(order, Evolve) and spec.engine == QUEUE:
        return QueuePopulation(network, spec, order, state)
    if isinstance(order, Evolve):
        return Population(move_table(network, spec), spec, order, state)
    if isinstance(order, Spread):
        return (ReplicaOutbreaks if order.replicas else EventOutbreaks)(network, spec, order, state)
    sites = site_order_of(network)
    if isinstance(order, Split):
        return (Sampling if order.ladder else Pilot)(sites, spec, order, state)
    if isinstance(order, Couple):
        return Trials(sites, spec, order, state)
    if isinstance(order, Travel):
        return Trips(sites, spec, order, state)
    if state is None and spec.method in REMEMBERING:
        order = with_start(network, spec, order)
    return Chain(sites, spec, order, state)


def run_slice(
    network: Network,
    job: Job,
    go_on: Callable[[Progress | None], bool],
    keep: Callable[[Arrays], Arrays],
) -> Outcome:
    """Work on a job until it is done or `go_on` returns false.

    `go_on` is asked some twenty times a second. `keep` copies a state out of live memory.
    """
    sites, (spec, order, state) = site_order_of(network), job
    if isinstance(order, Extinguish):
        return Outcome(extinguish(sites, spec, order), True, None)
    with nullcontext() if state is None else reading_state():
        chain = chain_of(network, spec, order, state)

    chunk = _FIRST_CHUNK
    asked = mark = time.perf_counter()
    while not chain.done:
        whole = chain.step(chunk)
        now = time.perf_counter()
        if now - mark > _CHUNK_SECONDS:
            chunk = max(chunk // 2, 1)
        elif whole and now - mark < _CHUNK_SECONDS / 4:
            chunk = min(2 * chunk, _LONGEST_CHUNK)
        chain.spend(now - mark)
        mark = now
        if now - asked >= _CHUNK_SECONDS:
            asked = now
            if not go_on(chain.progress()):
                break
    return Outcome(keep(chain.state()), chain.done, chain.progress())
