"""Wall time and peak memory of whole commands: python -m benchmarks.command [--huge]"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import LARGE, SEED, WORKLOADS

QSIM = [sys.executable, "-m", "qscli"]
METHODS = ("rat", "sqs", "rbc")
EVENTS = ["--engine", "events"]


class Outcome(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    cpu: float


def execute(*command: object) -> Outcome:
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes, cpu = usage.ru_maxrss * unit / 1e6, usage.ru_utime + usage.ru_stime
    return Outcome(time.perf_counter() - began, megabytes, output, cpu)


def run(network: object, rate: float, *flags: object) -> tuple[Outcome, dict]:
    common = ["--network", network, "--lambda", rate, "--seed", SEED, "--json", "--quiet"]
    common += ["--jobs", 1]
    outcome = execute(*QSIM, "run", *common, *flags)
    return outcome, json.loads(outcome.output)


def start_up() -> Target:
    commands = [*QSIM, "--help"], [sys.executable, "-c", "import click"]
    turns = [[execute(*command).seconds for command in commands] for _ in range(15)]
    ours, click = map(statistics.median, zip(*turns, strict=True))
    print(f"qsim --help: {1e3 * ours:.0f} ms; importing click: {1e3 * click:.0f} ms")
    return Target("qsim --help / import click", ours / click, most=3)


def to_one_per_cent() -> None:
    heading("The whole command, to 1% in ⟨n⟩ and χ", ["workload", *map(str.upper, METHODS)])
    for workload in WORKLOADS[:3]:
        if workload.available:
            source = workload.file or workload.sources[0]
            runs = [run(source, workload.rate, "--method", own, *EVENTS)[0] for own in METHODS]
            row([workload.name, *(f"{r.seconds:.1f} s, {r.megabytes:.0f} MB" for r in runs)])


def automatic_lengths() -> list[Target]:
    """Below the threshold, where the start is slow to fade."""
    point = "ucm:n=1e6,gamma=2.3", 0.009
    lengths = {
        "automatic": EVENTS,
        "the paper's": ["--t-relax", 1e7, "--t-avg", 3e7, "--rat-history", "full"],
        "long": ["--t-relax", 3e7, "--t-avg", 3e7],
    }
    heading(f"RAT on {point[0]} at λ = {point[1]}", ["lengths", "seconds", "⟨n⟩"])
    seconds, mean = {}, {}
    for name, flags in lengths.items():
        outcome, result = run(*point, *flags)
        seconds[name], mean[name] = outcome.seconds, result["mean_active"]
        row([name, f"{outcome.seconds:.1f}", f"{mean[name]:.3f} ± {result['mean_active_err']:.3f}"])
    share = seconds["automatic"] / seconds["the paper's"]
    miss = 100 * abs(mean["automatic"] / mean["long"] - 1)
    return [
        Target("time of automatic / the paper's lengths", share, most=1 / 3),
        Target("per cent between automatic and long", miss, most=2),
    ]


def memory(source: str, rate: float, methods: tuple[str, ...], events: float) -> list[float]:
    """From a saved network, with checkpoints and a result file."""
    heading(source, ["command", "seconds", "peak MB", "ns per event", "⟨n⟩"])
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "network.h5")
        made = execute(*QSIM, "network", "save", source, "--seed", SEED, "--quiet", "-o", saved)
        row(["network save", f"{made.seconds:.0f}", f"{made.megabytes:.0f}", "", ""])
        for method in methods:
            flags = ["--method", method, "--max-events", events, "-o", Path(folder, f"{method}.h5")]
            outcome, result = run(saved, rate, *flags, *EVENTS)
            cost = 1e9 * result["seconds"] / result["events"]
            values = outcome.seconds, outcome.megabytes, cost, result["mean_active"]
            row([f"run, {method}", *(f"{value:.0f}" for value in values)])
            peaks.append(outcome.megabytes)
    return peaks


def main() -> int:
    if "--huge" in sys.argv:
        memory("ucm:n=1e8,gamma=2.3", 0.0026, ("rat",), 1e9)
        return 0
    targets = [start_up()]
    to_one_per_cent()
    targets += automatic_lengths()
    peaks = memory(LARGE.sources[0], LARGE.rate, (*METHODS, "hub", "uniform"), 4e8)
    return judge([*targets, Target("peak MB at N=1e7", max(peaks), most=1000)])


if __name__ == "__main__":
    sys.exit(main())
