"""CPU time to an equal error: python -m benchmarks.equal_error [NAME ...]

EARLIER is the path of an earlier release's `qsim`. The cost is the whole command's CPU time times
the variance between seeds, so an error bar that is too small gains nothing. It measures the
event loop and its control variates.
"""

import json
import os
import statistics
import sys
from dataclasses import replace

import numpy as np

from benchmarks.command import QSIM, execute
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, WORKLOADS, Workload

SEEDS = 20
_KNOWN = {workload.name: workload for workload in WORKLOADS}
# At their peaks, with a precision that takes release 0.1.1 ten seconds or more.
POINTS = [
    (_KNOWN["gm23.dat"], 0.002),
    (_KNOWN["UCM 2.3, N=1e5"], 0.005),
    (replace(_KNOWN["UCM 2.3, N=1e6"], rate=0.0122), 0.01),
    (Workload("UCM 2.7, N=1e5", ("ucm:n=1e5,gamma=2.7",), 0.0504), 0.004),
    (Workload("4-regular, N=1e4", ("rrn:n=1e4,degree=4",), 0.352), 0.009),
    (_KNOWN["three layers, N=1e4"], 0.002),
]
NAMES = ("mean_active", "chi")


def line_of(workload: Workload, precision: float) -> list[object]:
    """Every seed gets the same network."""
    line: list[object] = ["run", "--lambda", workload.rate, "--precision", precision, "--json"]
    for layer, source in enumerate(workload.sources):
        line += ["--network", workload.file or f"{source},seed={SEED + layer}"]
    return line + (["--eta-ratio", workload.eta_ratio] if workload.eta_ratio else [])


def measure(earlier: str, line: list[object]) -> list[dict[str, np.ndarray]]:
    """Of the earlier release and of this one, in turns."""

    def run(*command: object) -> dict:
        outcome = execute(*command, "--quiet")
        return json.loads(outcome.output) | {"cpu": outcome.cpu}

    runs: list[list[dict]] = [[], []]
    for seed in range(SEEDS):
        runs[0].append(run(earlier, *line, "--seed", seed))
        runs[1].append(run(*QSIM, *line, "--seed", seed, "--jobs", 1, "--engine", "events"))
    columns = ("cpu", "seconds", "events", *NAMES, *(f"{name}_err" for name in NAMES))
    return [{name: np.array([run[name] for run in own]) for name in columns} for own in runs]


def main() -> int:
    if not (earlier := os.environ.get("EARLIER")):
        print("not run: EARLIER names no qsim of an earlier release")
        return 0
    columns = ["workload", "precision", "CPU s, earlier", "this", "plain events to 1% in χ"]
    columns += ["χ's error in %, earlier", "this"]
    for name in ("⟨n⟩", "χ"):
        columns += [f"{name}: gain", "by the reported errors", "averaging alone", "scatter / error"]
        columns += ["this - earlier, in errors"]
    heading(f"The peak, over {SEEDS} seeds", columns)
    gains = []
    for workload, precision in POINTS:
        if sys.argv[1:] and not any(name in workload.name for name in sys.argv[1:]):
            continue
        if not workload.available:
            row([workload.name, precision, *["not run"] * (len(columns) - 2)])
            continue
        old, new = measure(earlier, line_of(workload, precision))
        seconds = old["cpu"].mean(), new["cpu"].mean()
        sooner, cells = seconds[0] / seconds[1], []
        events = np.mean(old["events"] * (100 * old["chi_err"] / old["chi"]) ** 2)
        for name in NAMES:
            true = [own[name].var(ddof=1) for own in (old, new)]
            stated = [np.mean(own[f"{name}_err"] ** 2) for own in (old, new)]
            gain, honesty = sooner * true[0] / true[1], (true[1] / stated[1]) ** 0.5
            averaging = old["seconds"].mean() / new["seconds"].mean()
            cells += [gain, *(own * stated[0] / stated[1] for own in (sooner, averaging)), honesty]
            cells += [(new[name].mean() - old[name].mean()) / (sum(true) / SEEDS) ** 0.5]
        costs = [*(f"{own:.2f}" for own in seconds), f"{events:.2e}"]
        costs += [f"{100 * np.mean(own['chi_err'] / own['chi']):.3f}" for own in (old, new)]
        row([workload.name, precision, *costs, *(f"{cell:.2f}" for cell in cells)])
        gains.append(gain)
    mean = Target(f"gain in χ, geometric mean of {len(gains)}", statistics.geometric_mean(gains), 5)
    return judge([mean])


if __name__ == "__main__":
    sys.exit(main())
