"""The Dask executor, against a real cluster of two workers."""

import signal
import socket
import sys

import pytest

import qscli
from qscli.errors import InputError
from tests.dask_cluster import busy_workers, cluster, numbers, start_qsim, wait_for

pytest.importorskip("distributed")

SWEEP = ["sweep", "--network", "rrn:n=300,degree=4", "--samples", 2, "--lambda", "0.45,0.5"]
SWEEP += ["--t-relax", 100, "--t-avg", 3e4, "--seed", 1]


def test_a_signal_a_killed_worker_and_the_number_of_jobs_change_no_number(tmp_path):
    expected = numbers(start_qsim(*SWEEP, "--jobs", 1))
    assert numbers(start_qsim(*SWEEP, "--jobs", 2)) == expected
    with cluster(tmp_path) as (address, client, processes):
        output = tmp_path / "a.h5"
        command = [*SWEEP, "--scheduler", address, "-o", output]
        study = start_qsim(*command)
        wait_for(lambda: busy_workers(client) == 2)
        study.terminate()
        _, errors = study.communicate(timeout=60)
        assert study.returncode == 128 + signal.SIGTERM and "Traceback" not in errors
        assert qscli.load(output).checkpoints

        wait_for(lambda: not busy_workers(client))
        study = start_qsim(*command, "--checkpoint-every", 0.05)
        wait_for(lambda: busy_workers(client) == 2)
        processes[1].kill()
        assert numbers(study) == expected


def test_a_lost_scheduler_is_one_error(tmp_path):
    with cluster(tmp_path, workers=0) as (address, client, processes):
        client.close()
        study = start_qsim(*SWEEP, "--scheduler", address)
        assert "waiting for a worker" in study.stderr.readline()
        processes[0].kill()
        _, errors = study.communicate(timeout=120)
        assert study.returncode == 1 and "Traceback" not in errors, errors
        assert "lost the scheduler" in errors.splitlines()[-1]


def test_an_unreachable_scheduler_is_one_error(monkeypatch, tmp_path):
    monkeypatch.setattr("qscli.studies.cluster._CONNECT_TIMEOUT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            qscli.sweep("complete:n=5", scheduler=address, output=tmp_path / "a.h5")
    assert not list(tmp_path.iterdir())


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"qscli\[dask\]"):
        qscli.sweep("complete:n=5", scheduler="never contacted")
