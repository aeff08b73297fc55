"""Other simulators, each timed a slice at a time so that it can be interleaved with ours.

FORTRAN is the path of the paper's program, and SPREADING_CR that of spreading_CR's extension
module, both already built. EoN is used if it is installed.
"""

import importlib.util
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.general_peers import mean_and_error
from benchmarks.workloads import Workload

ROUNDS = 10  # the Fortran program reports at each tenth of its averaging time


def edges_of(workload: Workload) -> np.ndarray:
    """Both directions of each edge, with degrees rising as the Fortran program's groups need."""
    network = workload.network
    sources = np.repeat(np.arange(network.vertices), network.degree[0])
    return network.vertices - 1 - np.column_stack([sources, network.indices])[::-1]


class Peer:
    """`advance` is called ROUNDS times, and adds to `seconds` (of CPU) and to `time`."""

    name: str
    twin: dict  # the options of qsim that follow the same rules
    sampling_error = 0.0  # of a mean that is taken over snapshots

    def __init__(self, workload: Workload) -> None:
        assert workload.peer_times
        self.t_relax, self.t_avg = workload.peer_times
        self.seconds = self.time = self.mean_active = 0.0


class Fortran(Peer):
    name = "Fortran"
    twin = {"method": "rat", "rat_history": "full"}

    @staticmethod
    def runs_on(workload: Workload) -> bool:
        return bool(os.environ.get("FORTRAN"))

    def __init__(self, workload: Workload, folder: Path) -> None:
        super().__init__(workload)
        self.vertices = workload.network.vertices
        np.savetxt(folder / "edges.dat", edges_of(workload) + 1, "%d")
        self.process = psutil.Popen(
            [Path(os.environ["FORTRAN"]).resolve()],
            cwd=folder,
            env={**os.environ, "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.process.stdin.write(f"{workload.rate} {self.t_avg} {self.t_relax} edges.dat -1\n")
        self.process.stdin.close()
        self._run_until("(Average)")  # its first tenth cannot be told from the relaxation
        self.rounds = 1

    def _run_until(self, mark: str) -> str:
        self.process.send_signal(signal.SIGCONT)
        line = next(line for line in self.process.stdout if mark in line)
        self.process.send_signal(signal.SIGSTOP)
        return line

    def advance(self) -> None:
        self.rounds += 1
        if self.rounds <= ROUNDS:
            before = self.process.cpu_times().user
            self._run_until("(Average)")
            self.seconds += self.process.cpu_times().user - before
            self.time += self.t_avg / ROUNDS
        else:
            self.mean_active = self.vertices * float(self._run_until("Density").split()[-1])
            self.process.kill()
            self.process.wait()


class SpreadingCR(Peer):
    name = "spreading_CR"

    @staticmethod
    def runs_on(workload: Workload) -> bool:
        return bool(os.environ.get("SPREADING_CR"))

    def __init__(self, workload: Workload, folder: Path) -> None:
        super().__init__(workload)
        self.t_avg //= 3
        spec = importlib.util.spec_from_file_location("spreading_CR", os.environ["SPREADING_CR"])
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        edges = edges_of(workload)
        pairs = edges[edges[:, 0] < edges[:, 1]].tolist()
        # Each configuration that it stores costs a copy of all vertices, so it gets few on a large
        # network. While it relaxes, from a small start, they are renewed thrice; then at our rate.
        n_conf, warm_up = (100 if workload.network.vertices <= 10_000 else 10), 1000
        self.twin = {"method": "sqs", "n_conf": n_conf}
        self.process = module.QSSpreadingProcess(
            pairs, workload.rate, 1, np.inf, 2, 3 * n_conf / warm_up, n_conf
        )
        self.process.initialize_random(workload.network.vertices**-0.5, 1)
        self.process.evolve(warm_up)
        self.process.set_update_history_rate(0.01)
        self.snapshots: list[int] = []

    def advance(self) -> None:
        began = time.process_time()
        for _ in range(50):
            self.process.evolve(self.t_avg / ROUNDS / 50)
            self.snapshots.append(self.process.get_Inode_number())
        self.seconds += time.process_time() - began
        self.mean_active, self.sampling_error = mean_and_error(np.array(self.snapshots, float))
        self.time += self.t_avg / ROUNDS


class EoN(Peer):
    """It has no quasistationary method, so it runs only where the epidemic does not die out."""

    name = "EoN"
    twin = {"method": "rbc"}

    @staticmethod
    def runs_on(workload: Workload) -> bool:
        return workload.name == "rrnhub.dat" and importlib.util.find_spec("EoN") is not None

    def __init__(self, workload: Workload, folder: Path) -> None:
        import networkx

        super().__init__(workload)
        self.t_avg //= 20
        self.graph, self.rate = networkx.Graph(edges_of(workload).tolist()), workload.rate
        self.rounds = 0

    def advance(self) -> None:
        import EoN

        self.rounds += 1
        if self.rounds != ROUNDS // 2:  # it cannot be paused
            return
        began = time.process_time()
        times, _, infected = EoN.fast_SIS(self.graph, self.rate, 1, rho=0.04, tmax=1.2 * self.t_avg)
        self.seconds, self.time = time.process_time() - began, times[-1]
        kept = times[:-1] > times[-1] / 6
        self.mean_active = np.average(infected[:-1][kept], weights=np.diff(times)[kept])


PEERS = (Fortran, SpreadingCR, EoN)
