"""CPU time beside an earlier release's: python -m benchmarks.earlier [points] [loop] [sweep]

EARLIER is the path of its `qsim`.
"""

import json
import os
import statistics
import sys

import numpy as np

from benchmarks.command import QSIM, execute
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, WORKLOADS

SEEDS = 3
POINTS = {
    "ucm:n=1e5,gamma=2.3,seed=1": (0.018, 0.0262, 0.032),
    "rrn:n=1e4,degree=4,seed=1": (0.3, 0.352, 0.4),
    "ucm:n=1e6,gamma=2.3,seed=1": (0.009,),
    "lattice:n=1e4,dim=2": (0.8,),
    "rrn:n=1e5,degree=4,hub=sqrt,seed=1": (0.098, 0.2),
    "ucm:n=1e5,gamma=3.5,seed=1": (0.1,),
}
SWEEP, SWEEP_SEEDS = "ucm:n=1e6,gamma=2.3,seed=1", 5


def points(earlier: str) -> list[Target]:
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
    return [Target("this / earlier, at most", max(ratios), most=1.5)]


def loop(earlier: str) -> list[Target]:
    heading("Nanoseconds per event", ["workload", "earlier", "plain", "ratio", "with controls"])
    ratios = []
    for workload in WORKLOADS[:5]:
        if not workload.available:
            continue
        line = ["run", "--network", workload.file or workload.sources[0], "--lambda", workload.rate]
        line += ["--t-relax", 1000, "--steps", 1e8, "--seed", SEED, "--json", "--quiet"]
        commands = [earlier, *line], [*QSIM, *line, "--estimator", "plain"], [*QSIM, *line]
        turns = [[json.loads(execute(*own).output) for own in commands] for _ in range(3)]
        costs = [[1e9 * run["seconds"] / run["events"] for run in turn] for turn in turns]
        before, plain, controlled = np.median(costs, axis=0)
        ratios.append(plain / before)
        cells = f"{before:.1f}", f"{plain:.1f}", f"{plain / before:.2f}", f"{controlled:.1f}"
        row([workload.name, *cells])
    return [Target("plain / earlier, geometric mean", statistics.geometric_mean(ratios), most=1)]


def sweep(earlier: str) -> list[Target]:
    names = ["lambda", "lambda_err", "chi", "chi_err"]
    heading(f"A plain sweep of {SWEEP}", ["release", "seed", "CPU s", *names])
    line = ["sweep", "--network", SWEEP, "--jobs", 1, "--json", "--quiet", "--seed"]
    releases = {"earlier": [earlier], "this": QSIM}
    runs: dict[str, list[list[float]]] = {release: [] for release in releases}
    for seed in range(1, SWEEP_SEEDS + 1):
        for release, command in releases.items():
            outcome = execute(*command, *line, seed)
            (peak,) = json.loads(outcome.output)["peaks"]
            runs[release].append([outcome.cpu, *(peak[name] for name in names)])
            row([release, seed, *(f"{value:.4g}" for value in runs[release][-1])])
    cpu, _, rate_error, _, chi_error = np.mean(runs["this"], 0) / np.mean(runs["earlier"], 0)
    return [
        Target("CPU of the sweep, this / earlier", cpu, most=0.5),
        Target("error of its peak's λ, this / earlier", rate_error, most=1),
        Target("error of its peak's χ, this / earlier", chi_error, most=1),
    ]


def main() -> int:
    if not (earlier := os.environ.get("EARLIER")):
        print("not run: EARLIER names no qsim of an earlier release")
        return 0
    parts = [
        part for part in (points, loop, sweep) if part.__name__ in sys.argv or not sys.argv[1:]
    ]
    return judge([target for part in parts for target in part(earlier)])


if __name__ == "__main__":
    sys.exit(main())
