"""How often a converged run misses the exact values, on the reference's shapes and on random ones.

A run's miss is the larger distance of its <n> and chi from the exact values, in errors. Each engine
gets every case and method once, with a limit on its work. `auto` gets those whose lifespan is
short, without a limit; a run that outlasts PATIENCE counts as unconverged. A bistable run is left
out, since its branches have no exact values here.
"""

import argparse
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qscli.types.point_spec import CHI_FLOOR, ENGINES, MOVES_PER_EVENT
from tests.conftest import SHARED
from verification import error_terms
from verification.shapes import random_case, shapes, simulate_shape

PRECISIONS = (0.01, 0.03, 0.1)
EVENTS = 3 * 10**7  # the limit of a run
LIMITS = {"events": EVENTS, "replicas": MOVES_PER_EVENT * EVENTS, "auto": None}
SHORT_LIFESPAN = 1e4
PATIENCE = 20  # seconds of CPU
_GROUP_MOVE = 10  # moves along edges that take as long as one of a group
_DIGITS = 1e-7  # relative, of the exact values


class Run(NamedTuple):
    case: dict
    method: str
    engine: str
    precision: float
    seed: int


class Outcome(NamedTuple):
    run: Run
    converged: bool
    bistable: bool
    misses: np.ndarray  # of <n> and chi
    seconds: float

    @property
    def miss(self):
        return np.abs(self.misses).max()


def runs_of(cases, engines, seed):
    """An engine gets the same runs whichever others are asked for."""
    rng = np.random.default_rng(seed)
    for case in cases:
        for method in case["exact"]:
            drawn = float(rng.choice(PRECISIONS)), int(rng.integers(2**31))
            short = case["exact"]["sqs"]["lifespan"] <= SHORT_LIFESPAN
            yield from (Run(case, method, own, *drawn) for own in engines if short or own != "auto")


@contextmanager
def _within(seconds):
    def expired(*_):
        raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, expired)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def carry_out(shared, without, run):
    limit, began = LIMITS[run.engine], time.process_time()
    if run.engine == "replicas" and run.case["model"] == "critical-mass":
        limit //= _GROUP_MOVE
    options = {"engine": run.engine, "precision": run.precision, "max_events": limit}
    try:
        with error_terms.without(without), _within(PATIENCE if limit is None else 0):
            summary = simulate_shape(shared, run.case, run.method, run.seed, **options)
    except TimeoutError:
        return Outcome(run, False, False, np.full(2, np.nan), PATIENCE)
    exact = run.case["exact"][run.method]
    misses = [
        (summary[name] - exact[name])
        / np.hypot(summary[f"{name}_err"] or 0, _DIGITS * max(exact[name], CHI_FLOOR))
        for name in ("mean_active", "chi")
    ]
    bistable, seconds = bool(summary.get("bistable")), time.process_time() - began
    return Outcome(run, summary["converged"], bistable, np.array(misses), seconds)


def judged(outcomes):
    return [own for own in outcomes if own.converged and not own.bistable]


def rms_miss(outcomes):
    return float(np.sqrt(np.mean([own.misses**2 for own in judged(outcomes)])))


def report(outcomes, engines):
    columns = [
        "engine",
        "runs",
        "bistable",
        "converged",
        "over 2",
        "over 3",
        "over 4",
        "rms",
        "CPU s",
    ]
    print("|", " | ".join(columns), "|\n|" + "---|" * len(columns))
    for engine in engines:
        own = [outcome for outcome in outcomes if outcome.run.engine == engine]
        misses = np.array([outcome.miss for outcome in judged(own)])
        counts = len(own), sum(outcome.bistable for outcome in own), len(misses)
        over = (int((misses > errors).sum()) for errors in (2, 3, 4))
        seconds = round(sum(outcome.seconds for outcome in own))
        cells = engine, *counts, *over, f"{rms_miss(own):.2f}", seconds
        print("|", " | ".join(map(str, cells)), "|")
    print("\nConverged, and over three errors off:")
    for outcome in sorted(judged(outcomes), key=lambda own: (own.run.engine, -own.miss)):
        if outcome.miss > 3:
            case, method, engine, precision, seed = outcome.run
            where = f"{engine}: {case['name']}, {method}, precision {precision}, seed {seed}"
            print(f"  {where}: <n> {outcome.misses[0]:+.1f}, chi {outcome.misses[1]:+.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", action="append", choices=ENGINES, help="[default: all]")
    parser.add_argument("--without", action="append", default=[], choices=error_terms.TERMS)
    parser.add_argument("--random", type=int, default=60, help="cases to draw [default: 60]")
    parser.add_argument("--only-random", action="store_true", help="leave out the reference's")
    parser.add_argument("--seed", type=int, help="of the cases and the runs [default: a new one]")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder of reference/")
    given = parser.parse_args()
    if not (given.shared / "reference/lumped.py").exists():
        parser.error(f"{given.shared} does not hold reference/lumped.py and reference/shapes.json")
    seed = int(np.random.default_rng().integers(10**6)) if given.seed is None else given.seed
    engines = given.engine or ENGINES
    print(f"Seed {seed}", *(f"without {name}" for name in given.without), sep=", ", end="\n\n")
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        seeds = range(1000 * seed, 1000 * seed + given.random)
        cases = [] if given.only_random else list(shapes(given.shared).values())
        cases += pool.map(partial(random_case, given.shared), seeds)
        runs = runs_of(cases, engines, seed)
        report(list(pool.map(partial(carry_out, given.shared, given.without), runs)), engines)


if __name__ == "__main__":
    main()
