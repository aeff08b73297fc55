"""The processes of particles beside a plain sequential loop: python -m benchmarks.particles

qsim's time is that of a whole point, with its relaxation. The loop's time is that of its averaging
alone, scaled as one over the square of the error to the error that qsim reports.
"""

import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qscli
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED

SITES, PRECISION, BATCHES = 320, 0.003, 40
# The critical lambda of each model, and the lifespans in a batch of the loop.
MODELS = {"pcp": (11.972, 60), "manna": (0.94885, 200), "restricted-manna": (0.92978, 200)}
NAMES = ("mean_active", "chi")


class Sequential(NamedTuple):
    values: np.ndarray  # of NAMES
    errors: np.ndarray
    seconds: float


def sequential(model: str, sites: int, rate: float, batch: float, memory: float) -> Sequential:
    """It relaxes for ten times the memory of its store. Errors are the jackknife's."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "sequential"), Path(__file__).with_name("sequential.c")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-O3", "-march=native", source, "-o", program], check=True)
        line = program, model, sites, rate, 10 * memory, batch, BATCHES, memory, SEED
        batches = np.loadtxt(io.BytesIO(subprocess.check_output(list(map(str, line)))))
    mean, square, _ = ((batches.sum(axis=0) - batches) / (BATCHES - 1)).T
    each = np.array([mean, square / mean - mean])
    return Sequential(
        each.mean(axis=1), each.std(axis=1) * (BATCHES - 1) ** 0.5, batches[:, 2].sum()
    )


def main() -> int:
    columns = ["model", "λ", "qsim's CPU s"]
    for name in ("⟨n⟩", "χ"):
        columns += [f"{name}: error in %", "the loop's CPU s", "gain", "qsim - loop, in errors"]
    heading(f"A critical ring of {SITES}", columns)
    ring, targets = f"lattice:dim=1,n={SITES}", []
    qscli.run("lattice:dim=1,n=8", model="pcp", lambda_=9, quiet=True)  # imports are not timed
    for model, (rate, lifespans) in MODELS.items():
        began, options = time.process_time(), {"precision": PRECISION, "seed": SEED, "jobs": 1}
        (point,) = qscli.run(ring, model=model, lambda_=rate, quiet=True, **options)
        seconds, lifespan = time.process_time() - began, point["lifespan"]
        loop, cells = sequential(model, SITES, rate, lifespans * lifespan, 20 * lifespan), []
        for name, value, error in zip(NAMES, loop.values, loop.errors, strict=True):
            own = point[f"{name}_err"]
            needed = loop.seconds * (error / own) ** 2
            miss = (point[name] - value) / np.hypot(own, error)
            cells += [100 * own / point[name], needed, needed / seconds, miss]
            targets.append(Target(f"gain in {name}, {model}", needed / seconds, least=30))
        row([model, point["lambda"], *(f"{cell:.3g}" for cell in (seconds, *cells))])
    return judge(targets)


if __name__ == "__main__":
    sys.exit(main())
