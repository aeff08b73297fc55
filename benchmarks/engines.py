"""The replica engine beside release 0.2.0, and `auto` beside both engines.

python -m benchmarks.engines [moves] [points] [auto] [sweeps]

EARLIER is the path of that release's `qsim`, and DATA the folder of the networks. Times are CPU
seconds of one job, less those that a command takes to start and to load its network.
"""

import json
import math
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.command import QSIM, execute
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED, WORKLOADS, Workload
from qscli._core.replicas import vector_widths
from qscli.simulation.moves import move_table
from qscli.simulation.population import Population
from qscli.types.point_spec import PointSpec
from qscli.types.populations import Evolve

GRID, GR_QC = "PowerGrid.gml", "CA-GrQc.txt"
# Each with the events of the earlier release's run, from which its times are scaled.
POINTS = [
    (Workload("Power grid", (GRID,), 0.394), 1e9),
    (Workload("Power grid", (GRID,), 0.43), 5e8),
    (Workload("Power grid", (GRID,), 0.6), 2e8),
    (Workload("GR-QC", (GR_QC,), 0.06), 3e8),
    (Workload("Ring of 320", ("lattice:n=320,dim=1",), 1.648925), 3e8),
    (Workload("Square lattice, 64²", ("lattice:n=4096,dim=2",), 0.4122), 2e8),
    (Workload("Two cliques", ("two-cliques.txt",), 0.085), 2e8),
]
PRECISIONS = (0.04, 0.02, 0.01, 0.006, 0.003)
SLOW_PRECISION = 0.1  # at which the engines are compared on the first of those


class Run(NamedTuple):
    cpu: float
    result: dict

    def error(self, name: str) -> float:
        return self.result[f"{name}_err"] / self.result[name]

    def scaled(self, precision: float) -> float:
        """To that error in χ. The relaxation stays as long, and the average goes as its square."""
        averaging = min(self.result["seconds"], self.cpu)
        return self.cpu + averaging * ((self.error("chi") / precision) ** 2 - 1)


def line_of(workload: Workload) -> list[object]:
    line: list[object] = ["run", "--lambda", workload.rate, "--seed", SEED, "--jobs", 1]
    for source in workload.sources:
        line += ["--network", workload.file or source]
    line += ["--eta-ratio", workload.eta_ratio] if workload.eta_ratio else []
    return [*line, "--json", "--quiet"]


def silent(command: Sequence[object]) -> list[object]:
    """Runs that are cut short on purpose would fill the tables with warnings."""
    return ["sh", "-c", 'exec "$@" 2>/dev/null', "sh", *command]


def start_up(command: list[object], workload: Workload) -> float:
    line = *command, *line_of(workload), "--t-relax", 0, "--steps", 100
    return min(execute(*silent(line)).cpu for _ in range(2))


def run(command: list[object], workload: Workload, before: float, *flags: object) -> Run:
    outcome = execute(*silent([*command, *line_of(workload), *flags]))
    return Run(outcome.cpu - before, json.loads(outcome.output))


def moves(_: str) -> list[Target]:
    widths = vector_widths()
    columns = [f"{8 * width} bits" for width in widths]
    heading("Nanoseconds per move of 512 copies", ["network", "λ", *columns])
    for workload in (own for own, _ in POINTS[2:] if own.available):
        spec, times = PointSpec(workload.rate, SEED), []
        table = move_table(workload.network, spec)
        for width in widths:
            span, began = 5e7 / table.rate, time.process_time()
            population = Population(table, spec, Evolve(0, span, 2 * span), None, width)
            while not population.done:
                population.step(10**9)
            times.append(f"{1e9 * (time.process_time() - began) / 1e8:.1f}")
        row([workload.name, workload.rate, *times])
    return []


def points(earlier: str) -> list[Target]:
    """`--precision` also binds ⟨n⟩, which may need far longer than χ. So this release's time is
    that of the first run, over ever finer PRECISIONS, in which χ meets the aim."""
    aims = 0.01, 0.003
    columns = [f"{what} to {100 * aim:g}%" for aim in aims for what in ("0.2.0", "this", "gain")]
    heading("Seconds to an error in χ", ["network", "λ", *columns])
    gains: list[list[float]] = [[], []]
    for workload, events in (own for own in POINTS if own[0].available):
        flags = "--max-events", events, "--precision", 0.003
        old = run([earlier], workload, start_up([earlier], workload), *flags)
        before, cells = start_up(QSIM, workload), []
        runs = (
            run(QSIM, workload, before, "--engine", "replicas", "--precision", precision)
            for precision in PRECISIONS
        )
        new = next(runs)
        for aim, own in zip(aims, gains, strict=True):
            while new.error("chi") > aim or not new.result["converged"]:
                new = next(runs)
            own.append(old.scaled(aim) / new.cpu)
            cells += [f"{value:.3g}" for value in (old.scaled(aim), new.cpu, own[-1])]
        row([workload.name, workload.rate, *cells])
    means = [statistics.geometric_mean(own) for own in gains]
    count = f"geometric mean of {len(gains[0])}"
    return [
        Target(f"gain to 1%, {count}", means[0], 10),
        Target(f"gain to 0.3%, {count}", means[1], 40),
    ]


def within(seconds: float, workload: Workload, *flags: object) -> float:
    """The CPU time of a command that converges, or infinity if it does not in so many seconds."""
    limited = ["sh", "-c", f'ulimit -t {math.ceil(seconds)}; "$@" 2>/dev/null || true', "sh"]
    outcome = execute(*limited, *QSIM, *line_of(workload), *flags)
    return outcome.cpu if outcome.output and json.loads(outcome.output)["converged"] else math.inf


def auto(_: str) -> list[Target]:
    """Whole commands. An engine is stopped once it has taken longer than `auto`."""
    heading(
        "Seconds to the default precision",
        ["network", "λ", "auto", "its engine", "events", "replicas"],
    )
    ratios = []
    for workload in (own for own in (*(own for own, _ in POINTS), *WORKLOADS) if own.available):
        flags = ("--precision", SLOW_PRECISION) if workload == POINTS[0][0] else ()
        chosen = run(QSIM, workload, 0, *flags)
        times = [
            within(chosen.cpu, workload, *flags, "--engine", own) for own in ("events", "replicas")
        ]
        ratios.append(chosen.cpu / min(*times, chosen.cpu))
        engine = chosen.result["engine"] + ", unconverged" * (not chosen.result["converged"])
        cells = [f"{own:.2f}" if math.isfinite(own) else "longer" for own in times]
        row([workload.name, workload.rate, f"{chosen.cpu:.2f}", engine, *cells])
    return [Target("auto / the better engine, at most", max(ratios), most=1.5)]


def sweeps(earlier: str) -> list[Target]:
    heading("A plain sweep", ["network", "release", "CPU s", "converged", "peaks"])
    targets = []
    for name, most in ((GRID, 0.5), (GR_QC, 0.1)):
        if not (workload := Workload(name, (name,), 0)).available:
            continue
        seconds, unconverged = [], 0
        for release, command in (("0.2.0", [earlier]), ("this", QSIM)):
            with tempfile.TemporaryDirectory() as folder:
                line = "sweep", "--network", workload.file, "--seed", SEED, "--jobs", 1, "--json"
                outcome = execute(*silent([*command, *line, "-o", Path(folder, "sweep.h5")]))
            result = json.loads(outcome.output)
            converged = [point["converged"] for point in result["points"]]
            seconds, unconverged = [*seconds, outcome.cpu], converged.count(False)
            peaks = ", ".join(f"{peak['lambda']:.4g}" for peak in result["peaks"])
            row([name, release, f"{outcome.cpu:.0f}", f"{sum(converged)}/{len(converged)}", peaks])
        targets.append(Target(f"{name}: CPU, this / 0.2.0", seconds[1] / seconds[0], most=most))
        targets.append(Target(f"{name}: unconverged points", unconverged, most=0))
    return targets


def main() -> int:
    earlier = os.environ.get("EARLIER", "")
    parts = [
        own for own in (moves, points, auto, sweeps) if own.__name__ in sys.argv or not sys.argv[1:]
    ]
    if not earlier and {points, sweeps} & set(parts):
        print("not run beside 0.2.0: EARLIER names no qsim of an earlier release")
        parts = [own for own in parts if own in (moves, auto)]
    return judge([target for part in parts for target in part(earlier)])


if __name__ == "__main__":
    sys.exit(main())
