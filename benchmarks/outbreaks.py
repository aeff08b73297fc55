"""Outbreaks on the power grid beside EoN's: python -m benchmarks.outbreaks"""

import importlib.util
import sys
import time

import numpy as np

import qscli
from benchmarks.peers import edges_of
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, Workload

GRID = Workload("power grid", ("PowerGrid.gml",), 0.0)
# The model, lambda, the start, and the runs of qsim and of EoN. All die out, so that both programs
# do the same work.
CASES = (
    ("sis", 0.2, "all", 400, 20),
    ("sis", 0.25, "random", 10**6, 10**4),
    ("sir", 2.0, "random", 2000, 200),
)


def of_eon(graph: object, model: str, rate: float, start: str, runs: int) -> tuple[float, float]:
    """The CPU seconds of one run, and the mean duration."""
    import EoN

    simulate, rng = (EoN.fast_SIS if model == "sis" else EoN.fast_SIR), np.random.default_rng(SEED)
    vertices, began = list(graph), time.process_time()
    starts = (
        vertices if start == "all" else [vertices[rng.integers(len(vertices))]] for _ in range(runs)
    )
    ends = [
        simulate(graph, rate, 1, initial_infecteds=own, tmax=np.inf, rng=rng)[0][-1]
        for own in starts
    ]
    return (time.process_time() - began) / runs, float(np.mean(ends))


def main() -> int:
    if not (GRID.available and importlib.util.find_spec("EoN")):
        print("not run: it needs EoN, and PowerGrid.gml in DATA")
        return 0
    import networkx

    edges, targets = edges_of(GRID), []
    graph = networkx.Graph(edges.tolist())
    qscli.outbreak(edges, lambda_=0.1, runs=10, quiet=True)  # imports are timed for neither
    names = ["model", "λ", "start", "qsim", "EoN", "ratio", "qsim's duration", "EoN's"]
    heading("CPU milliseconds of one outbreak on the power grid", names)
    for model, rate, start, runs, peer_runs in CASES:
        began = time.process_time()
        options = {"model": model, "lambda_": rate, "start": start, "runs": runs}
        (point,) = qscli.outbreak(edges, **options, seed=SEED, jobs=1, quiet=True)
        own = (time.process_time() - began) / runs
        peer, duration = of_eon(graph, model, rate, start, peer_runs)
        values = 1e3 * own, 1e3 * peer, peer / own, point["mean_duration"], duration
        row([model, rate, start, *(f"{value:.3g}" for value in values)])
        targets.append(Target(f"EoN / qsim, {model} from {start}", peer / own, least=100))
    return judge(targets)


if __name__ == "__main__":
    sys.exit(main())
