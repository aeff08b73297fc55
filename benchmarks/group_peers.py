"""Other simulators of contagion in groups, timed in the steady state.

HYPERSIS is the path of hyperSIS's Fortran program, hyperSIS_sampling, and SCHON that of the
extension module of gstonge/schon, both already built. Lengths and starts are as in general_peers,
except that `most_seconds` never cuts the average below LEAST_TIME.

Neither counts its events. Sites heal at rate 1, and in a steady state each healing is matched by
an infection, so the events are taken to be twice the integral of the number active.
"""

import importlib.util
import math
import select
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.general_peers import (
    BINS,
    LEAST_TIME,
    SEED,
    Run,
    given,
    mean_and_error,
    path_in,
    read_until,
    running,
)

HYPERSIS_SAMPLERS = ("btree", "rejection_maxheap")


def run_of(seconds, series, duration):
    if series[-1] == 0:
        raise RuntimeError("the peer's epidemic died out")
    mean, error = mean_and_error(np.asarray(series, float))
    return Run(seconds, 2 * mean * duration, mean, error if duration >= LEAST_TIME else math.inf)


def hypersis(
    groups, rate, gain, theta, t_relax, t_avg, start_share, most_seconds=20.0, algorithm="HB_OGA"
):
    """Each sampler relaxes. The faster then runs on with that seed, and the two are subtracted.

    It reports the number active once in a unit of time, so both lengths are rounded up. Its other
    algorithm, NB_OGA, can be faster, but in version 1.2.4 its prevalence is too low where θ < 1.
    """
    vertices = len(np.unique(np.concatenate(groups)))  # it drops those that are in no group
    t_relax = max(1, math.ceil(t_relax))

    def simulate(sampler, t_max, limit=math.inf):
        """Seconds, which are infinite if they pass the limit, and the times and numbers active."""
        options = {
            "edges-file": "groups.txt",
            "output": "out",
            "algorithm": algorithm,
            "sampler": sampler,
            "beta1": rate,
            "par-b": gain,
            "par-theta": theta,
            "initial-fraction": start_share,
            "tmax": t_max,
            "time-scale": "uniform",
            "n-samples": 1,
            "seed": SEED,
        }
        words = [word for name, value in options.items() for word in (f"--{name}", value)]
        results = Path(folder, "out_results.dat")
        results.unlink(missing_ok=True)
        with running([path_in("HYPERSIS"), *words], folder) as (lines, clock):
            read_until("Dynamics:", lines)
            began = clock()
            while not select.select([lines], [], [], 0.05)[0] or lines.readline():
                if clock() - began > limit:
                    return math.inf, None, None
            seconds = clock() - began
        times, shares = np.loadtxt(results, usecols=(0, 1), ndmin=2).T
        if times[-1] < t_max - 1 or shares[-1] == 0:
            raise RuntimeError("the peer's epidemic died out")
        return seconds, times, vertices * shares

    with tempfile.TemporaryDirectory() as folder:
        text = "".join(" ".join(map(str, (group + 1).tolist())) + "\n" for group in groups)
        Path(folder, "groups.txt").write_text(text)
        short = math.inf
        for sampler in HYPERSIS_SAMPLERS:
            seconds, *_ = simulate(sampler, t_relax, short)
            if seconds < short:
                short, faster = seconds, sampler
        t_avg = math.ceil(min(t_avg, max(most_seconds * t_relax / max(short, 0.01), LEAST_TIME)))
        long, times, active = simulate(faster, t_relax + t_avg)
    return run_of(long - short, active[times >= t_relax], t_avg)


@cache
def _schon_module():
    spec = importlib.util.spec_from_file_location("_schon", path_in("SCHON"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _schon(groups, rate_of, t_relax, t_avg, start_share, most_seconds):
    """rate_of(m, i) is the rate for each susceptible one of m + 1 members, i of them infected."""
    sizes = {len(group) for group in groups}
    table = [
        [rate_of(size - 1, i) if size in sizes and i else 0.0 for i in range(size + 1)]
        for size in range(max(sizes) + 1)
    ]
    pairs = [(vertex, number) for number, group in enumerate(groups) for vertex in group.tolist()]
    process = _schon_module().ContinuousSIS(pairs, 1, table, [1.0] * len(groups))
    process.seed(SEED)
    process.infect_fraction(start_share)
    process.evolve(t_relax)
    steps = max(BINS, math.ceil(10 * t_avg))
    step, series = t_avg / steps, []
    began = time.process_time()
    for _ in range(steps):
        process.evolve(step)
        series.append(process.get_number_of_infected_nodes())
        if step * len(series) >= LEAST_TIME and time.process_time() - began > most_seconds:
            break
    return run_of(time.process_time() - began, series, round(step * len(series), 9))


def schon_critical_mass(groups, rate, gain, theta, t_relax, t_avg, start_share, most_seconds=20.0):
    def rate_of(m, i):
        return rate * (1 + gain * (m - 1)) * (i >= math.ceil(1 + (m - 1) * theta))

    return _schon(groups, rate_of, t_relax, t_avg, start_share, most_seconds)


def schon_nonlinear(groups, rate, nu, t_relax, t_avg, start_share, most_seconds=20.0):
    return _schon(groups, lambda m, i: rate * i**nu, t_relax, t_avg, start_share, most_seconds)


CRITICAL_MASS, NONLINEAR = {}, {}
if given("HYPERSIS"):
    CRITICAL_MASS["hyperSIS"] = hypersis
if given("SCHON"):
    CRITICAL_MASS["schon"], NONLINEAR["schon"] = schon_critical_mass, schon_nonlinear
