"""CPU time of ordinary points beside an earlier release's: python -m benchmarks.earlier

EARLIER is the path of its `qsim`.
"""

import os
import sys

from benchmarks.command import QSIM, execute
from benchmarks.report import Target, heading, judge, row

SEEDS = 3
POINTS = {
    "ucm:n=1e5,gamma=2.3,seed=1": (0.018, 0.0262, 0.032),
    "rrn:n=1e4,degree=4,seed=1": (0.3, 0.352, 0.4),
    "ucm:n=1e6,gamma=2.3,seed=1": (0.009,),
    "lattice:n=1e4,dim=2": (0.8,),
}


def main() -> int:
    if not (earlier := os.environ.get("EARLIER")):
        print("not run: EARLIER names no qsim of an earlier release")
        return 0
    heading("CPU seconds at the default precision", ["network", "λ", "earlier", "this", "ratio"])
    ratios = []
    for network, rates in POINTS.items():
        for rate in rates:
            line = ["run", "--network", network, "--lambda", rate, "--quiet", "--seed"]
            turns = [
                [execute(earlier, *line, seed).cpu, execute(*QSIM, *line, seed, "--jobs", 1).cpu]
                for seed in range(SEEDS)
            ]
            before, now = (sum(times) / SEEDS for times in zip(*turns, strict=True))
            ratios.append(now / before)
            row([network, rate, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}"])
    return judge([Target("this / earlier, at most", max(ratios), most=1.5)])


if __name__ == "__main__":
    sys.exit(main())
