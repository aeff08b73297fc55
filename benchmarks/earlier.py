"""CPU time beside an earlier release's: python -m benchmarks.earlier [PART ...]

The parts are points, loop, sweep and healing.
EARLIER is the path of its `qsim`. The targets are against release 0.2.0.
"""

import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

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
SWEEP, SWEEP_SEEDS = "ucm:n=1e6,gamma=2.3,seed=1", 3


def points(earlier: str) -> list[Target]:
    """Each time is that of the whole command, with its averaging scaled to an error of 1%."""
    heading("CPU seconds to an equal error", ["network", "λ", "earlier", "this", "ratio"])
    timed = [(own.file or own.sources[0], own.rate) for own in WORKLOADS[:2] if own.available]
    ratios = []
    for network, rate in timed + [(own, rate) for own in POINTS for rate in POINTS[own]]:
        line = ["run", "--network", network, "--lambda", rate, "--jobs", 1, "--json", "--quiet"]
        turns = [
            [_to_one_per_cent(*command, *line, "--seed", seed) for command in ([earlier], QSIM)]
            for seed in range(SEEDS)
        ]
        before, now = np.mean(turns, axis=0)
        ratios.append(now / before)
        row([network, rate, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}"])
    return [Target("this / earlier, at most", max(ratios), most=1.2)]


def _to_one_per_cent(*command: object) -> float:
    outcome = execute(*command)
    result = json.loads(outcome.output)
    error = max(result[f"{name}_err"] / result[name] for name in ("mean_active", "chi"))
    return outcome.cpu + result["seconds"] * ((100 * error) ** 2 - 1)


def healing(_: str) -> list[Target]:
    """One vertex's rate moves a point from the tuned loop to the table of transitions."""
    heading("CPU seconds of the event loop, 4-regular, N=1e4", ["plain", "one healing of 1.001"])
    line = [*QSIM, "run", "--network", "rrn:n=1e4,degree=4,seed=1", "--lambda", 0.35, "--json"]
    line += ["--engine", "events", "--jobs", 1, "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        (rates := Path(folder, "rates.csv")).write_text("label,healing\n5,1.001\n")
        turns = [
            [
                _to_one_per_cent(*line, *more, "--seed", seed)
                for more in ([], ["--vertex-rates", rates])
            ]
            for seed in range(SEEDS)
        ]
    plain, uneven = np.mean(turns, axis=0)
    row([f"{plain:.1f}", f"{uneven:.1f}"])
    return [Target("with that rate / plain", uneven / plain, most=2.5)]


def loop(earlier: str) -> list[Target]:
    heading("Nanoseconds per event", ["workload", "earlier", "plain", "ratio", "with controls"])
    ratios = []
    for workload in WORKLOADS[:5]:
        if not workload.available:
            continue
        line = ["run", "--network", workload.file or workload.sources[0], "--lambda", workload.rate]
        line += ["--t-relax", 1000, "--steps", 1e8, "--seed", SEED, "--json", "--quiet"]
        commands = (
            [earlier, *line, "--estimator", "plain"],
            [*QSIM, *line, "--estimator", "plain"],
            [*QSIM, *line],
        )
        turns = [[json.loads(execute(*own).output) for own in commands] for _ in range(3)]
        costs = [[1e9 * run["seconds"] / run["events"] for run in turn] for turn in turns]
        before, plain, controlled = np.median(costs, axis=0)
        ratios.append(plain / before)
        cells = f"{before:.1f}", f"{plain:.1f}", f"{plain / before:.2f}", f"{controlled:.1f}"
        row([workload.name, *cells])
    return [Target("plain / earlier, geometric mean", statistics.geometric_mean(ratios), most=1.05)]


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
    cpu = np.mean(runs["this"], 0)[0] / np.mean(runs["earlier"], 0)[0]
    return [Target("CPU of the sweep, this / earlier", cpu, most=0.7)]


def main() -> int:
    if not (earlier := os.environ.get("EARLIER")):
        print("not run: EARLIER names no qsim of an earlier release")
        return 0
    parts = [
        part
        for part in (points, loop, sweep, healing)
        if part.__name__ in sys.argv or not sys.argv[1:]
    ]
    return judge([target for part in parts for target in part(earlier)])


if __name__ == "__main__":
    sys.exit(main())
