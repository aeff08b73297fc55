"""Other simulators of weighted SIS and of SEIS, timed in the steady state.

NEXTNET is the path of oist/NEXTNet's command-line simulator and GEMF that of niemasd/GEMF's, both
already built. PEERS_PYTHON is an interpreter that has FastGEMF. EoN is used if it is installed.

Each starts with `start_share` of the vertices infectious, and relaxes for all of `t_relax`. It then
averages for `t_avg`, or for about `most_seconds` of CPU if that comes first. None of them has a
quasistationary method, so an epidemic that dies out is a RuntimeError.
"""

import gc
import importlib.util
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

SEED = 1
BINS = 1000  # of the averaging time
LEAST_TIME = 12  # healing times; a shorter average cannot tell its own error
NEXTNET_STARTS = 50_000  # at most, since each is an argument of the command


class Run(NamedTuple):
    seconds: float  # of CPU, in the steady state only
    events: float  # changes of state in those seconds
    mean_active: float
    mean_active_err: float  # infinite if the average was too short to tell


def mean_and_error(series):
    """Of evenly spaced values, with their autocorrelation summed up to its first zero. That sum
    is too small in a short series, so eight independent values are discounted. The error is
    then right from ten correlation times on; at three it is still too small by a factor of 1.7."""
    mean, size = float(np.mean(series)), len(series)
    if size < 10 or np.ptp(series) == 0:
        return mean, math.inf
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series - mean, 2 * size)) ** 2)[:size] / size
    correlated = 2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1
    independent = max(size / correlated - 8, 1)
    return mean, math.sqrt(covariance[0] / independent)


def run_of(seconds, times, active, start, end):
    """The part of a trajectory from `start` to `end`. active[i] holds from times[i] on."""
    times, active = np.asarray(times, float), np.asarray(active, float)
    if active[-1] == 0 or end <= start:
        raise RuntimeError("the peer's epidemic died out")
    knots = np.append(times, max(end, times[-1]))
    area = np.append(0, np.cumsum(active * np.diff(knots)))
    series = np.diff(np.interp(np.linspace(start, end, BINS + 1), knots, area))
    events = np.count_nonzero((times > start) & (times <= end))
    mean, error = mean_and_error(series * BINS / (end - start))
    return Run(seconds, float(events), mean, error if end - start >= LEAST_TIME else math.inf)


def given(variable):
    return bool(os.environ.get(variable))


def path_in(variable):
    return Path(os.environ[variable]).absolute()  # a link to an interpreter must stay a link


def starts_of(vertices, share):
    count = max(1, round(share * vertices))
    return np.random.default_rng(SEED).choice(vertices, count, replace=False)


@contextmanager
def running(command, folder, stream="stdout"):
    """One stream of a program, and a clock of its CPU time. The program ends with the block."""
    import psutil  # which PEERS_PYTHON need not have

    streams = {"stdout": subprocess.DEVNULL, stream: subprocess.PIPE}
    environment = {**os.environ, "GFORTRAN_UNBUFFERED_PRECONNECTED": "y", "OMP_NUM_THREADS": "1"}
    words = [str(word) for word in command]
    with subprocess.Popen(words, cwd=folder, env=environment, text=True, **streams) as process:
        watched = psutil.Process(process.pid)
        try:
            yield getattr(process, stream), lambda: sum(watched.cpu_times()[:2])
        finally:
            process.kill()


def read_until(mark, lines):
    if not any(mark in line for line in lines):
        raise RuntimeError(f"the peer ended before it said {mark!r}")


def seconds_between(first, last, command, folder):
    """CPU time between two lines of a program's output."""
    with running(command, folder) as (lines, clock):
        read_until(first, lines)
        began = clock()
        read_until(last, lines)
        return clock() - began


def follow(events, clock, t_relax, t_avg, most_seconds):
    """Times, numbers active and the time reached, from pairs of the first two."""
    times, active, deadline = [], [], None
    for now, count in events:
        times.append(now)
        active.append(count)
        if now > t_relax and deadline is None:
            deadline = clock() + most_seconds
        elif now > t_relax and len(times) % 1000 == 0 and clock() > deadline:
            return times, active, now
    if not times:
        raise RuntimeError("the peer reported no event")
    if active[-1] == 0:
        raise RuntimeError("the peer's epidemic died out")
    return times, active, t_relax + t_avg


def nextnet(
    edges, weights, rate, t_relax, t_avg, start_share, most_seconds=20.0, recovery="exponential(1)"
):
    """One run lists the events. Two silent ones with its seed are timed, and subtracted.

    Its SIS is not quite the Markovian one: an edge fires at most once each time that its source is
    infected, and so its prevalence is lower, most of all near the threshold.
    """
    starts = starts_of(int(edges.max()) + 1, start_share)[:NEXTNET_STARTS]
    command = [path_in("NEXTNET"), "-n", "weighted_empirical(edges.txt)", "-z", SEED]
    command += ["-p", f"exponential({float(rate)})", "-r", recovery]
    command += [f"-i{vertex + 1}" for vertex in starts]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "edges.txt"), np.column_stack([edges + 1, weights]), "%d %d:%.9g")
        with running([*command, "-t", t_relax + t_avg], folder) as (lines, clock):
            read_until("epidemic_step", lines)
            events = ((float(row[0]), float(row[-1])) for row in map(str.split, lines))
            times, active, end = follow(events, clock, t_relax, t_avg, most_seconds)
        # In a file, the names of the columns are flushed after the last event, and before the
        # network is freed.
        silent = [*command, "-w", "n", "-o", "/dev/stdout", "-t"]
        short, long = (
            seconds_between("is_weighted", "epidemic_step", [*silent, t_max], folder)
            for t_max in (t_relax, end)
        )
    return run_of(long - short, times, active, t_relax, end)


def eon(edges, weights, rate, t_relax, t_avg, start_share, most_seconds=20.0):
    """It cannot be paused, so two runs with one seed are subtracted."""
    import EoN
    import networkx

    graph = networkx.empty_graph(int(edges.max()) + 1)
    graph.add_weighted_edges_from(zip(*edges.T.tolist(), weights.tolist(), strict=True))
    starts = starts_of(len(graph), start_share).tolist()

    def simulate(t_max):
        rng, began = np.random.default_rng(SEED), time.process_time()
        times, _, active = EoN.fast_SIS(
            graph, rate, 1, starts, tmax=t_max, transmission_weight="weight", rng=rng
        )
        if active[-1] == 0:
            raise RuntimeError("the peer's epidemic died out")
        return time.process_time() - began, times, active

    gc.freeze()  # or the collector's walks through the graph would be timed
    try:
        short, times, active = simulate(t_relax)
        pace = short / (len(times) + len(starts)) * 2 * active[times >= times[-1] / 2].mean()
        end = t_relax + min(t_avg, most_seconds / pace)
        long, times, active = simulate(end)
    finally:
        gc.unfreeze()
    return run_of(long - short, times, active, t_relax, end)


def gemf(edges, rate, incubation_rate, t_relax, t_avg, start_share, most_seconds=20.0):
    """As for NEXTNet. It lists no events when it runs several rounds, and the first is timed."""
    vertices = int(edges.max()) + 1
    starts = len(starts_of(vertices, start_share))

    def command(t_max, rounds):
        sections = {
            "NODAL_TRAN_MATRIX": f"0 0 0\n0 0 {incubation_rate}\n1 0 0",
            "EDGED_TRAN_MATRIX": f"0 {rate} 0\n0 0 0\n0 0 0",
            "STATUS_BEGIN": 0,
            "INDUCER_LIST": 2,
            "SIM_ROUNDS": rounds,
            "INTERVAL_NUM": 1,
            "MAX_TIME": t_max,
            "MAX_EVENTS": 2**31 - 1,
            "DIRECTED": 0,
            "DATA_FILE": "edges.txt",
            "NETWORK_INFO": f"0\n0 {vertices - 1}\n{len(edges)}",
            "STATUS_FILE": "start.txt",
            "RANDOM_SEED": SEED,
            "OUT_FILE": "/dev/stderr" if rounds == 1 else "averages.txt",
        }
        text = "".join(f"[{name}]\n{value}\n\n" for name, value in sections.items())
        Path(folder, "para.txt").write_text(text)
        return ["stdbuf", "-oL", path_in("GEMF"), "para.txt"]

    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "edges.txt"), edges, "%d")
        Path(folder, "start.txt").write_text(f"{vertices - starts} 0 {starts}\n")
        with running(command(t_relax + t_avg, 1), folder, "stderr") as (lines, clock):
            events = ((float(row[0]), vertices - int(row[-3])) for row in map(str.split, lines))
            times, active, end = follow(events, clock, t_relax, t_avg, most_seconds)
        short, long = (
            seconds_between("preprocess time", "stop simulation", command(t_max, 2), folder)
            for t_max in (t_relax, end)
        )
    return run_of(long - short, [0, *times], [starts, *active], t_relax, end)


def fastgemf(edges, rate, incubation_rate, t_relax, t_avg, start_share, most_seconds=20.0):
    """This file is run by PEERS_PYTHON, and times it from within."""
    numbers = map(float, (rate, incubation_rate, t_relax, t_avg, start_share, most_seconds))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "edges.npy"), edges)
        Path(folder, "numbers").write_bytes(pickle.dumps(tuple(numbers)))
        command = [path_in("PEERS_PYTHON"), "-I", "-Wignore", __file__, folder]
        subprocess.run(command, env={**os.environ, "OMP_NUM_THREADS": "1"}, check=False)
        if not Path(folder, "run").exists():
            raise RuntimeError("FastGEMF failed, or its epidemic died out")
        return Run(*pickle.loads(Path(folder, "run").read_bytes()))


def _fastgemf(edges, rate, incubation_rate, t_relax, t_avg, start_share, most_seconds):
    import fastgemf as peer
    import scipy.sparse
    from fastgemf.times_structure import TimeNp, TimeSorted

    vertices = int(edges.max()) + 1
    matrix = scipy.sparse.csr_matrix((np.ones(len(edges)), edges.T), (vertices, vertices))
    schema = peer.ModelSchema("SEIS").define_compartment(["S", "E", "I"]).add_network_layer("net")
    schema.add_edge_interaction("infection", "S", "E", "I", "net", "beta")
    schema.add_node_transition("incubation", "E", "I", "sigma")
    schema.add_node_transition("healing", "I", "S", "mu")
    model = peer.ModelConfiguration(schema).add_parameter(beta=rate, sigma=incubation_rate, mu=1)
    states = np.zeros(vertices, int)
    states[starts_of(vertices, start_share)] = 2
    simulation = peer.Simulation(
        model.get_networks(net=matrix + matrix.T), "Array", {"exact": states}
    )
    setup = simulation.setup

    def advance(queue, duration, seconds):
        """Seconds, events and time taken. A new queue draws new waiting times, from a time of 0."""
        setup.times, setup.event_data = queue(setup.rate_arrays.Rn), type(setup.event_data)()
        setup.Tf[0], began = 0, time.process_time()
        while setup.Tf[0] < duration and time.process_time() - began < seconds:
            for _ in range(20):
                if setup.rate_arrays.R < 1e-6:
                    raise RuntimeError("the peer's epidemic died out")
                simulation.forward()
        return time.process_time() - began, len(setup.event_data.min_times), setup.Tf[0]

    def cost(queue):
        seconds, events, _ = advance(queue, t_relax / 10 + 1e-9, 1)
        return seconds / events

    np.random.seed(SEED)
    for _ in range(2):  # which queue is faster depends on the number active
        advance(min(TimeNp, TimeSorted, key=cost), t_relax / 2, math.inf)
    queue = min(TimeNp, TimeSorted, key=cost)
    before = np.count_nonzero(setup.X)
    seconds, _, end = advance(queue, t_avg, most_seconds)
    log = setup.event_data
    changes = np.sign(log.states_k_plus_1) - np.sign(log.states_k)
    return run_of(seconds, [0, *log.min_times], np.cumsum([before, *changes]), 0, end)


def _has_fastgemf():
    probe = "import importlib.util as u; exit(u.find_spec('fastgemf') is None)"
    return subprocess.run([path_in("PEERS_PYTHON"), "-c", probe], check=False).returncode == 0


WEIGHTED_SIS, SEIS = {}, {}
NOT_MARKOVIAN = {"NEXTNet"}  # their speed can be compared with ours, but not their prevalence

if __name__ == "__main__":
    work = Path(sys.argv[1])
    run = _fastgemf(np.load(work / "edges.npy"), *pickle.loads((work / "numbers").read_bytes()))
    (work / "run").write_bytes(pickle.dumps(tuple(map(float, run))))
else:
    if given("NEXTNET"):
        WEIGHTED_SIS["NEXTNet"] = nextnet
    if importlib.util.find_spec("EoN"):
        WEIGHTED_SIS["EoN"] = eon
    if given("GEMF"):
        SEIS["GEMF"] = gemf
    if given("PEERS_PYTHON") and _has_fastgemf():
        SEIS["FastGEMF"] = fastgemf
