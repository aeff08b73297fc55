"""CPU time per event for each method, beside the peers: python -m benchmarks.kernel [NAME ...]

Everything that is compared takes turns, since the speed of a shared machine changes by the second.
"""

import math
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.peers import PEERS, ROUNDS, Peer
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import LARGE, SMALL, WORKLOADS, Workload
from qscli.simulation.slices import chain_of
from qscli.types.network import Network
from qscli.types.orders import Measure
from qscli.types.point_spec import PointSpec
from tests.tiny import finish

METHODS = ("rat", "sqs", "rbc")
SLICE = 1_000_000  # steps
TURNS = 3  # of each method in a round


class Timed:
    """A relaxed point's kernel, recording all that it does in an average. The analysis between
    blocks is left out, since its share vanishes in a long run; benchmarks.command includes it."""

    def __init__(self, network: Network, spec: PointSpec) -> None:
        self.chain = chain_of(network, spec, Measure("average"), None)
        while self.chain.timeline is None:
            self.chain.step(SLICE)
        kernel = self.chain.kernel
        self.start = kernel.events, kernel.healings, self.chain.now
        self.seconds = 0.0

    def advance(self) -> None:
        began = time.process_time()
        self.chain.kernel.advance(SLICE, math.inf)
        self.seconds += time.process_time() - began

    @property
    def nanoseconds(self) -> float:
        return 1e9 * self.seconds / (self.chain.kernel.events - self.start[0])

    @property
    def mean_active(self) -> float:
        lifetimes = (self.chain.now - self.start[2]) * self.chain.spec.recovery_rate
        return (self.chain.kernel.healings - self.start[1]) / lifetimes


def spec_of(workload: Workload, seed: int, **options) -> PointSpec:
    eta = workload.eta_ratio * workload.rate
    return PointSpec(workload.rate, seed, interlayer_rate=eta, **options)


def compare(workload: Workload, peer: Peer) -> tuple[float, float, float]:
    """The peer's nanoseconds per event, and our <n> with its scatter under the peer's protocol."""
    runs = []
    for seed in range(5):
        t_relax = peer.t_relax if peer.twin["method"] == "rat" else max(peer.t_relax, 10_000)
        lengths = {"t_relax": t_relax, "t_avg": peer.t_avg}
        spec = spec_of(workload, seed, estimator="plain", **lengths, **peer.twin)
        runs.append(finish(workload.network, spec).summary)
    means = [run["mean_active"] for run in runs]
    # No peer counts its events. In a steady state each healing is matched by at most one
    # infection, so this overstates them a little, in the peer's favour.
    events = 2 * peer.mean_active * peer.time
    scatter = math.hypot(statistics.stdev(means), peer.sampling_error)
    return 1e9 * peer.seconds / events, statistics.mean(means), scatter


def measure(workload: Workload, folder: Path) -> tuple[dict[str, Timed], list[Peer]]:
    ours = {
        method: Timed(workload.network, spec_of(workload, 1, method=method)) for method in METHODS
    }
    if workload is LARGE and SMALL.available:
        ours["small"] = Timed(SMALL.network, spec_of(SMALL, 1))
    kinds = [kind for kind in PEERS if workload.peer_times and kind.runs_on(workload)]
    peers = [kind(workload, folder) for kind in kinds]
    for _ in range(ROUNDS):
        for turn in range(TURNS):
            for timed in ours.values():
                timed.advance()
            if turn < len(peers):
                peers[turn].advance()
    return ours, peers


def main() -> int:
    names = [peer.name for peer in PEERS]
    heading("Nanoseconds per event", ["workload", "λ", "⟨n⟩", "RAT", "SQS", "RBC", *names])
    targets, agreement, against_fortran = [], [], []
    for workload in WORKLOADS:
        if sys.argv[1:] and not any(name in workload.name for name in sys.argv[1:]):
            continue
        if not workload.available:
            row([workload.name, workload.rate, *["not run"] * (4 + len(names))])
            continue
        with tempfile.TemporaryDirectory() as folder:
            ours, peers = measure(workload, Path(folder))
        cost = {name: timed.nanoseconds for name, timed in ours.items()}
        for peer in peers:
            cost[peer.name], mean, scatter = compare(workload, peer)
            agreement.append((workload.name, peer.name, peer.mean_active, mean, scatter))
        cells = [f"{cost[name]:,.0f}" if name in cost else "not run" for name in (*METHODS, *names)]
        row([workload.name, workload.rate, f"{ours['rat'].mean_active:,.1f}", *cells])

        if peers:
            lead = min(cost[peer.name] for peer in peers) / cost["rat"]
            targets.append(Target(f"faster peer / RAT, {workload.name}", lead, least=8))
        if "Fortran" in cost:
            against_fortran.append(cost["Fortran"] / cost["rat"])
        if "small" in cost:
            targets.append(Target("RAT, N=1e7 / N=1e4", cost["rat"] / cost["small"], most=3))
        if bound := {"threshold": 1.2, "subcritical": 2}.get(workload.regime):
            ratio = max(cost["rat"], cost["sqs"]) / cost["rbc"]
            targets.append(Target(f"RAT or SQS / RBC, {workload.name}", ratio, most=bound))

    if against_fortran:
        mean = statistics.geometric_mean(against_fortran)
        targets.append(Target(f"Fortran / RAT, geometric mean of {len(against_fortran)}", mean, 15))
    if agreement:
        heading("⟨n⟩ under each peer's protocol", ["workload", "peer", "peer's", "ours", "scatter"])
        for name, peer, *values in agreement:
            row([name, peer, *(f"{value:.1f}" for value in values)])
        worst = max(abs(theirs - mean) / scatter for *_, theirs, mean, scatter in agreement)
        targets.append(
            Target("largest difference in ⟨n⟩ / scatter", worst / math.sqrt(6 / 5), most=5)
        )
    return judge(targets)


if __name__ == "__main__":
    sys.exit(main())
