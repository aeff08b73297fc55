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


@contextmanager
def cluster(folder, workers=2):
    """Gives the address, a client that watches, and the processes: the scheduler's first."""
    from distributed import Client

    processes = []

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        processes.append(
            subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stderr=subprocess.DEVNULL)
        )

    try:
        file = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with Client(address, set_as_default=False) as client:
            wait_for(lambda: len(client.nthreads()) == workers)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def busy_workers(client):
    return sum(bool(tasks) for tasks in client.processing().values())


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
