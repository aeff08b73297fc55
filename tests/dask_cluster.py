"""A real Dask cluster of separate processes, on the loopback interface only."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).resolve().parents[1])}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


class Cluster:
    """`client` only watches. The first of `processes` is the scheduler."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def start(self, *arguments, first_on_path=None):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        path = os.pathsep.join(map(str, filter(None, [first_on_path, ENVIRONMENT["PYTHONPATH"]])))
        self.processes.append(
            subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, *local],
                cwd=self.folder,
                env=ENVIRONMENT | {"PYTHONPATH": path},
                stderr=subprocess.DEVNULL,
            )
        )
        return self.processes[-1]

    def add_worker(self, **options):
        """Its process, which is also known to Dask by the place in `processes`."""
        flags = ["--nthreads", "1", "--no-nanny", "--name", f"worker-{len(self.processes)}"]
        return self.start("worker", self.address, *flags, **options)

    def address_of(self, process):
        """None until it has joined."""
        name = f"worker-{self.processes.index(process)}"
        return self.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.aliases.get(name))

    def status_of(self, process):
        at = self.address_of(process)
        return self.client.run_on_scheduler(
            lambda dask_scheduler: dask_scheduler.workers[at].status.name
        )

    def pause(self, process, paused=True):
        """As its memory monitor does when the memory passes the limit for pausing."""

        def limit(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = 1e-9 if paused else 0.8

        self.client.run(limit, workers=[wait_for(lambda: self.address_of(process))])

    def busy_workers(self):
        running = self.client.processing().values()
        return sum(any("simulate" in task for task in tasks) for tasks in running)


@contextmanager
def cluster(folder, workers=2):
    from distributed import Client

    own, file = Cluster(folder), folder / "scheduler.json"
    try:
        own.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        own.address = json.loads(file.read_text())["address"]
        for _ in range(workers):
            own.add_worker()
        with Client(own.address, set_as_default=False) as own.client:
            wait_for(lambda: len(own.client.nthreads()) == workers)
            yield own
    finally:
        for process in own.processes:
            process.kill()
            process.wait()


def read_until(process, text):
    """Standard error, up to the line with that text."""
    lines = [""]
    while text not in lines[-1]:
        lines.append(process.stderr.readline())
        assert lines[-1], "".join(lines)
    return "".join(lines)


def start_qsim(*arguments):
    command = [sys.executable, "-m", "qscli", *map(str, arguments), "--json"]
    return subprocess.Popen(
        command, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def numbers(process):
    """All that a command prints, but for how long it took."""
    output, errors = process.communicate(timeout=1800)
    assert process.returncode == 0, errors
    document = json.loads(output)
    for point in document["points"]:
        del point["seconds"]
    return document
