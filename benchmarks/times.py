"""The queue engine beside NEXTNet, and on long contact lists: python -m benchmarks.times"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import general_peers
from benchmarks.peers import edges_of
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, Workload
from qscli._core.kernel import Queue
from qscli.simulation.queue_population import spacing_of
from qscli.simulation.queue_tables import queue_tables
from qscli.storage.network_loading import load_network
from qscli.types.laws import Law
from qscli.types.point_spec import PointSpec

NETWORK, SHAPE, PEER_RATE = "ucm:n=1e5,gamma=2.7", 3, 0.25
T_RELAX, T_AVG = 15, 20


def of_queue(network, rate: float) -> tuple[float, float]:
    """The nanoseconds of a change of state, with the looks of a population, and the mean of n."""
    spec = PointSpec(rate, SEED, method="uniform", recovery_law=Law("gamma", SHAPE))
    tables, spacing = queue_tables(network, spec), spacing_of(spec, 0)
    queue = Queue(tables, np.random.SeedSequence(SEED).generate_state(4, np.uint64))
    queue.populate([np.column_stack([tables.eligible, np.ones_like(tables.eligible)])])
    queue.advance(T_RELAX, 0, spec.method)
    events, began = queue.events, time.process_time()
    seen = [queue.advance(spacing, 0, spec.method)[0][0, 1] for _ in range(int(T_AVG / spacing))]
    return 1e9 * (time.process_time() - began) / (queue.events - events), float(np.mean(seen))


def beside_nextnet() -> list[Target]:
    """An edge of NEXTNet transmits only once, so qsim's rate is lowered to the same prevalence."""
    if not general_peers.given("NEXTNET"):
        print("NEXTNet is not run: it needs NEXTNET")
        return []
    edges = edges_of(Workload(NETWORK, (NETWORK,), PEER_RATE))
    lengths, law = (T_RELAX, T_AVG), f"gamma(1,{1 / SHAPE})"
    peer = general_peers.nextnet(edges, np.ones(len(edges)), PEER_RATE, *lengths, 0.1, recovery=law)
    network, rate = load_network([NETWORK], seed=SEED), PEER_RATE
    for _ in range(5):
        cost, mean = of_queue(network, rate)
        rate *= (peer.mean_active / mean) ** 2  # n goes about as the root of the rate
    peer_cost = 1e9 * peer.seconds / peer.events
    heading(f"Gamma recovery on {NETWORK}", ["program", "⟨n⟩", "ns an event"])
    row(["qsim", f"{mean:.0f}", f"{cost:.0f}"])
    row(["NEXTNet", f"{peer.mean_active:.0f}", f"{peer_cost:.0f}"])
    return [Target("NEXTNet / qsim", peer_cost / cost, least=10)]


def of_list(contacts: int, folder: Path) -> tuple[float, float]:
    """The CPU seconds and megabytes to read a list, and to simulate a fixed number of its periods.
    Each slot has 100 contacts among 2,000 vertices."""
    rng, path = np.random.default_rng(SEED), folder / "contacts.txt"
    with path.open("w") as file:
        for first in range(0, contacts, 10**6):
            one = rng.integers(2000, size=10**6)
            other = (one + rng.integers(1, 2000, size=10**6)) % 2000
            rows = np.column_stack([np.arange(first, first + 10**6) // 100 * 20, one, other])
            file.write("%d %d %d\n" * len(rows) % tuple(rows.ravel().tolist()))
    period = contacts // 5
    line = f"run --network {path} --temporal --mu 1e-5 --lambda 2e-4 --t-relax {period}"
    line += f" --t-avg {4 * period} --jobs 1 --seed {SEED} --quiet"
    words = [sys.executable, "-m", "qscli", *line.split()]
    _, status, used = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        raise RuntimeError(f"qsim {line} failed")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def long_lists() -> list[Target]:
    heading("A contact list, read and run", ["contacts", "CPU seconds", "MB"])
    with tempfile.TemporaryDirectory() as folder:
        found = {size: of_list(size, Path(folder)) for size in (10**6, 10**7)}
    for size, (seconds, megabytes) in found.items():
        row([size, f"{seconds:.1f}", f"{megabytes:.0f}"])
    (short, _), (long, megabytes) = found.values()
    return [
        Target("MB for 1e7 contacts", megabytes, most=2000),
        Target("time for ten times the contacts", long / short, most=12),
    ]


if __name__ == "__main__":
    sys.exit(judge(beside_nextnet() + long_lists()))
