"""CPU time to an equal error: python -m benchmarks.equal_error [NAME ...]

EARLIER is the path of an earlier release's `qsim`. The cost is the whole command's CPU time times
the variance between seeds, so an error bar that is too small gains nothing.
"""

import json
import os
import statistics
import sys

import numpy as np

from benchmarks.command import QSIM, execute
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, WORKLOADS, Workload

SEEDS = 20
_KNOWN = {workload.name: workload for workload in WORKLOADS}
# At their peaks, with a precision that takes release 0.1.1 ten seconds or more.
POINTS = [
    (_KNOWN["gm23.dat"], 0.0035),
    (_KNOWN["UCM 2.3, N=1e5"], 0.007),
    (_KNOWN["UCM 2.3, N=1e6"], 0.01),
    (Workload("UCM 2.7, N=1e5", ("ucm:n=1e5,gamma=2.7",), 0.0504), 0.007),
    (Workload("4-regular, N=1e4", ("rrn:n=1e4,degree=4",), 0.352), 0.02),
    (_KNOWN["three layers, N=1e4"], 0.004),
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
    runs: list[list[dict]] = [[], []]
    for seed in range(SEEDS):
        for own, command in zip(runs, ([earlier, *line], [*QSIM, *line, "--jobs", 1]), strict=True):
            outcome = execute(*command, "--quiet", "--seed", seed)
            own.append(json.loads(outcome.output) | {"cpu": outcome.cpu})
    columns = ("cpu", *NAMES, *(f"{name}_err" for name in NAMES))
    return [{name: np.array([run[name] for run in own]) for name in columns} for own in runs]


def main() -> int:
    if not (earlier := os.environ.get("EARLIER")):
        print("not run: EARLIER names no qsim of an earlier release")
        return 0
    columns = ["workload", "precision", "CPU s, earlier", "this"]
    for name in ("⟨n⟩", "χ"):
        columns += [f"{name}: gain", "by the reported errors", "scatter / error"]
    heading(f"The peak, over {SEEDS} seeds", columns)
    gains, targets = [], []
    for workload, precision in POINTS:
        if sys.argv[1:] and not any(name in workload.name for name in sys.argv[1:]):
            continue
        if not workload.available:
            row([workload.name, precision, *["not run"] * (len(columns) - 2)])
            continue
        old, new = measure(earlier, line_of(workload, precision))
        cells, sooner = [old["cpu"].mean(), new["cpu"].mean()], old["cpu"].sum() / new["cpu"].sum()
        for name in NAMES:
            true = [own[name].var(ddof=1) for own in (old, new)]
            stated = [np.mean(own[f"{name}_err"] ** 2) for own in (old, new)]
            gain, honesty = sooner * true[0] / true[1], (true[1] / stated[1]) ** 0.5
            cells += [gain, sooner * stated[0] / stated[1], honesty]
        row([workload.name, precision, *(f"{cell:.2f}" for cell in cells)])
        gains.append(gain)
        label = f"scatter / error of χ, {workload.name}"
        targets += [Target(label, honesty, least=0.8), Target(label, honesty, most=1.25)]
    mean = Target(f"gain in χ, geometric mean of {len(gains)}", statistics.geometric_mean(gains), 5)
    return judge([mean, *targets])


if __name__ == "__main__":
    sys.exit(main())
