"""Time and memory of generating and loading networks: python -m benchmarks.generating

Each case runs in a process of its own, so that its peak memory is its own. Times are CPU times.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.report import Target, judge
from qscli.networks.igraph_bridge import seeded_igraph
from qscli.storage.network_file import write_network_file
from qscli.storage.network_loading import load_network

SMALL, LARGE = "ucm:n=1e6,gamma=2.3", "ucm:n=1e7,gamma=2.3"
HARD = [
    "rrn:n=30000,degree=4,hub=1000",
    "rrn:n=100001,degree=4,hub=1e5",
    "rrn:n=2000,degree=1000",
    "ucm:n=1e5,gamma=2.3,kmax=none",
]


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def load(source, save_to=None):
    """Seconds, peak megabytes, and the megabytes of the network's arrays."""
    start = time.process_time()
    network = load_network([source], seed=1)
    seconds, peak = time.process_time() - start, peak_megabytes()
    if save_to:
        write_network_file(save_to, network)
    arrays = (network.indptr, network.indices, network.labels)
    return seconds, peak, sum(array.nbytes for array in arrays) / 1e6


def igraph_seconds(source):
    degree = load_network([source], seed=1).degree[0].tolist()
    with seeded_igraph(np.random.SeedSequence(1)) as igraph:
        start = time.process_time()
        igraph.Graph.Degree_Sequence(degree, method="fast_heur_simple")
        return time.process_time() - start


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "large.h5"
        small = float(np.median([apart(load, SMALL)[0] for _ in range(3)]))
        large, large_peak, arrays = apart(load, LARGE, saved)
        loading, loading_peak, _ = apart(load, saved)
    peer = apart(igraph_seconds, SMALL)
    print(f"{SMALL}: {small:.2f} s; igraph's fast_heur_simple on its degrees: {peer:.2f} s")
    print(f"{LARGE}: {large:.2f} s to generate, {loading:.2f} s to load {arrays:.0f} MB")
    for source in HARD:
        print(f"{source}: {apart(load, source)[0]:.2f} s")
    targets = [
        ("igraph's time over ours, N=1e6", peer / small, 5, None),
        ("time of N=1e7 over N=1e6", large / small, None, 20),
        ("peak MB generating N=1e7", large_peak, None, 2000),
        ("peak memory loading N=1e7 over its arrays", loading_peak / arrays, None, 1.3),
    ]
    return judge(Target(*target) for target in targets)


if __name__ == "__main__":
    sys.exit(main())
