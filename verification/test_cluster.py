"""A Dask sweep whose workers are killed, paused, frozen and replaced throughout."""

import itertools
import os
import random
import signal
import time

import pytest

from tests.dask_cluster import ENVIRONMENT, cluster, numbers, start_qsim, wait_for
from tests.manual import example

pytest.importorskip("distributed")

SWEEP = ["sweep", "--network", "ucm:n=2000,gamma=2.5", "--lambda", "0.06:0.11:6", "--samples", 2]
SWEEP += ["--precision", 0.002, "--seed", 3, "--engine", "events"]  # long enough for the mishaps


def test_workers_that_come_and_go_change_no_number(tmp_path):
    expected, chance = numbers(start_qsim(*SWEEP)), random.Random(1)
    with cluster(tmp_path, workers=3) as own:
        workers, mishaps = own.processes[1:], 0
        study = start_qsim(*SWEEP, "--scheduler", own.address, "-o", tmp_path / "out.h5", "--quiet")
        wait_for(own.busy_workers)
        for mishap in itertools.cycle(["kill", "pause", "freeze", "terminate"]):
            wait_for(lambda: own.address_of(workers[-1]))
            time.sleep(chance.uniform(0.5, 2))
            if study.poll() is not None:
                break
            victim = workers.pop(0)
            if mishap == "pause":
                own.pause(victim)
            else:
                numbered = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP}
                victim.send_signal(numbered.get(mishap, signal.SIGTERM))
            workers.append(own.add_worker())
            mishaps += 1
            assert mishaps < 200, "it is stuck"
            for stale in own.processes[1:-12]:  # the frozen and the paused would fill the memory
                stale.kill()
        print(mishaps, "workers were replaced")
        assert numbers(study) == expected and mishaps >= 4


@pytest.mark.parametrize(
    "line",
    [
        "sweep --model sirs --vary alpha=1,10 --precision 0.05",
        "sweep --lambda 0.2,0.6 --lifespan-precision 0.2 --precision 0.05",
        "outbreak --lambda 0.05,0.1 --vary mu=1,2",
    ],
)
def test_every_kind_of_study_gives_the_same_numbers_on_a_cluster(line, tmp_path):
    study = [*line.split(), "--network", "complete:n=16", "--seed", 1]
    with cluster(tmp_path, workers=2) as own:
        found = numbers(start_qsim(*study, "--scheduler", own.address))
    assert found == numbers(start_qsim(*study))


def test_the_manuals_template_replaces_jobs_that_end(monkeypatch):
    local, made = pytest.importorskip("dask_jobqueue.local"), []

    def two_local_jobs(**options):
        class Cluster(local.LocalCluster):
            def scale(self, n=None, jobs=0):
                return super().scale(n, jobs=min(jobs, 2))

        loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        flags = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
        options |= {"cores": 1, "memory": "1GB", "nanny": False, "worker_extra_args": flags}
        made.append(Cluster(**options, scheduler_options=loopback))
        return made[0]

    def study(*_, **__):
        ended = set()

        def new_jobs():
            jobs = {int(job.job_id) for job in list(made[0].workers.values()) if job.job_id} - ended
            return len(jobs) == len(made[0].scheduler.workers) == 2 and jobs

        for _ in range(3):
            for job in wait_for(new_jobs):
                ended.add(job)
                os.kill(job, signal.SIGKILL)
        made.append(wait_for(new_jobs))

    monkeypatch.setenv("PYTHONPATH", ENVIRONMENT["PYTHONPATH"])
    monkeypatch.setattr("dask_jobqueue.SLURMCluster", two_local_jobs)
    monkeypatch.setattr("qscli.fss", study)
    exec(example("jobqueue"), {})
    assert len(made[1]) == 2
