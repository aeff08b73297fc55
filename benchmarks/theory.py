"""CPU time of each threshold beside the leading eigenvalue: python -m benchmarks.theory"""

import statistics
import sys
import time

from benchmarks.report import Target, judge
from qscli.networks import spectrum
from qscli.networks.build import layer_rows
from qscli.storage.network_loading import load_network

NETWORK, TURNS = "ucm:n=1e6,gamma=2.3", 5
SOLVERS = (
    spectrum.leading_eigenvalue,
    spectrum.pair_quenched_threshold,
    spectrum.nonbacktracking_threshold,
)


def main() -> int:
    rows = layer_rows(load_network([NETWORK], seed=1), 0)

    def seconds(solver) -> float:
        start = time.process_time()
        solver(rows)
        return time.process_time() - start

    turns = [[seconds(solver) for solver in SOLVERS] for _ in range(TURNS)]
    base, *others = map(statistics.median, zip(*turns, strict=True))
    print(f"{NETWORK}: the leading eigenvalue takes {base:.2f} s")
    pairs = zip(SOLVERS[1:], others, strict=True)
    return judge(Target(f"{solver.__name__} / that", own / base, most=5) for solver, own in pairs)


if __name__ == "__main__":
    sys.exit(main())
