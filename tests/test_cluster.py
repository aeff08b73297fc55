"""The Dask executor, against a real cluster of two workers."""

import asyncio
import os
import signal
import socket
import sys
from types import SimpleNamespace

import pytest

import qscli
from qscli.errors import InputError, QsimError
from qscli.studies.cluster_workers import Workers
from tests.dask_cluster import ENVIRONMENT, cluster, numbers, read_until, start_qsim, wait_for

pytest.importorskip("distributed")

SWEEP = ["sweep", "--network", "rrn:n=300,degree=4", "--samples", 2, "--lambda", "0.45,0.5"]
SWEEP += ["--t-relax", 100, "--t-avg", 3e4, "--seed", 1]


@pytest.mark.parametrize("engine", ["events", pytest.param("replicas", marks=pytest.mark.long)])
@pytest.mark.long
def test_a_signal_a_killed_worker_and_the_number_of_jobs_change_no_number(tmp_path, engine):
    sweep = [*SWEEP, "--engine", engine]
    expected = numbers(start_qsim(*sweep, "--jobs", 1))
    assert numbers(start_qsim(*sweep, "--jobs", 2)) == expected
    with cluster(tmp_path) as own:
        output = tmp_path / "a.h5"
        command = [*sweep, "--scheduler", own.address, "-o", output]
        study = start_qsim(*command)
        wait_for(lambda: own.busy_workers() == 2)
        study.terminate()
        _, errors = study.communicate(timeout=60)
        assert study.returncode == 128 + signal.SIGTERM and "Traceback" not in errors
        assert qscli.load(output).checkpoints

        wait_for(lambda: not own.busy_workers())
        study = start_qsim(*command, "--checkpoint-every", 0.05)
        wait_for(lambda: own.busy_workers() == 2)
        own.processes[1].kill()
        assert numbers(study) == expected

        automatic = ["sweep", "--network", "rrn:n=60,degree=4", "--lambda", 0.4, "--seed", 1]
        found = numbers(start_qsim(*automatic, "--scheduler", own.address))
        assert found["points"][0]["engine"] == "replicas"
        assert found == numbers(start_qsim(*automatic))


@pytest.mark.long
def test_workers_that_are_frozen_paused_or_wrongly_installed_get_no_work(tmp_path):
    expected = numbers(start_qsim(*SWEEP))
    stand_ins = {
        "other": {"__init__": "", "_version": "__version__ = '0.0.1'", "studies": "worker = None"},
        "none": {"__init__": "raise ImportError"},
    }
    for name, modules in stand_ins.items():
        (tmp_path / name / "qscli").mkdir(parents=True)
        for module, text in modules.items():
            (tmp_path / name / "qscli" / f"{module}.py").write_text(text)
    with cluster(tmp_path) as own:
        _, frozen, paused = own.processes
        own.pause(paused)
        frozen.send_signal(signal.SIGSTOP)
        study = start_qsim(*SWEEP, "--scheduler", own.address)
        told = read_until(study, "is paused for memory")
        for name in stand_ins:
            own.add_worker(first_on_path=tmp_path / name)
        for text in ("has qscli 0.0.1 and is left out", "has no qscli", "does not answer"):
            told += "" if text in told else read_until(study, text)
        own.pause(paused, False)
        assert numbers(study) == expected


@pytest.mark.long
def test_no_slice_waits_for_a_network_that_only_a_frozen_worker_holds(tmp_path, monkeypatch):
    """Transfers may take days here, as if the network were huge, so only silence ends a wait."""
    expected = numbers(start_qsim(*SWEEP))
    (tmp_path / "sitecustomize.py").write_text(
        "from qscli.studies import cluster\ncluster._SLOWEST_LINK = 1e-3\n"
    )
    with cluster(tmp_path) as own:
        _, holder, other = own.processes
        own.pause(other)
        wait_for(lambda: own.status_of(other) == "paused")
        path = f"{tmp_path}{os.pathsep}{ENVIRONMENT['PYTHONPATH']}"
        monkeypatch.setitem(ENVIRONMENT, "PYTHONPATH", path)
        study = start_qsim(*SWEEP, "--scheduler", own.address, "--quiet")
        own.processes.append(study)
        wait_for(own.busy_workers)
        holder.send_signal(signal.SIGSTOP)
        own.pause(other, False)
        wait_for(lambda: study.poll() is not None)
        assert numbers(study) == expected


def test_a_copy_is_out_of_reach_while_any_of_its_holders_is_silent():
    """Dask chooses among the holders at random."""
    copy, silence = SimpleNamespace(key="network"), {"first": 0.0, "second": 0.0, "new": 0.0}

    def census(*_, **__):
        return {at: (1, "running", s, ["network"] * (at != "new")) for at, s in silence.items()}

    probe = SimpleNamespace(done=lambda: False)
    client = SimpleNamespace(status="running", sync=census, submit=lambda *_, **__: probe)
    workers = Workers(client, "address", quiet=True)
    workers.count()
    assert workers.reaches("new", copy)
    silence["second"] = 60.0
    workers.distrust("second")
    workers.count()
    assert workers.reaches("first", copy) and not workers.reaches("new", copy)


def test_a_timeout_of_asyncio_is_a_lost_scheduler():
    """Before Python 3.11 it is not the built-in TimeoutError."""

    def sync(*_, **__):
        raise asyncio.TimeoutError

    with pytest.raises(QsimError, match="lost the scheduler"):
        Workers(SimpleNamespace(status="running", sync=sync), "address", quiet=True).count()


def test_a_lost_scheduler_is_one_error(tmp_path):
    with cluster(tmp_path, workers=0) as own:
        own.client.close()
        study = start_qsim(*SWEEP, "--scheduler", own.address)
        assert "waiting for a worker" in study.stderr.readline()
        own.processes[0].kill()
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
    with pytest.raises(InputError, match=r"pip install '\.\[dask\]'"):
        qscli.sweep("complete:n=5", scheduler="never contacted")
