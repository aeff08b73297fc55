"""Signals, kills, full disks, second processes, and outputs that hold something else."""

import os
import random
import resource
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import qscli
from tests.birth_death import exact
from tests.command import (  # noqa: F401
    ENGINES,
    QUICK,
    RING,
    files,
    finish,
    in_empty_folder,
    numbers,
    qsim,
    start,
    wait_until,
)

LONG = f"run --network {RING} --lambda 1 --t-relax 10 --t-avg 1.2e6"
ENDLESS = f"{LONG} --t-avg 1e12"
FIXTURES = Path(__file__).parent / "fixtures"


def checkpoint():
    """Changes with every checkpoint that is written."""
    return [path.stat().st_mtime_ns for path in Path().glob("out.h5.parts/checkpoint-*.h5")]


def running(line):
    before = checkpoint()
    process = start(f"{line} -o out.h5 --checkpoint-every 0.01")
    wait_until(lambda: checkpoint() != before, process)
    return process


def interrupt(line, number=signal.SIGKILL):
    process = running(line)
    process.send_signal(number)
    return finish(process)


@pytest.fixture
def no_simulating(monkeypatch):
    def forbid():
        monkeypatch.setattr("qscli.studies.executor.EngineRun", lambda *_: pytest.fail("simulated"))

    return forbid


@pytest.mark.parametrize("engine", ENGINES)
def test_stops_and_kills_end_in_the_unbroken_numbers(engine):
    line, times = f"{LONG} --engine {engine}" + " --t-avg 4e5" * (engine == "replicas"), [0]
    for number, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9), (signal.SIGTERM, 143)):
        outcome = interrupt(line, number)
        assert (outcome.status, outcome.out) == (status, "")
        assert "Traceback" not in outcome.err
        assert not Path("out.h5").exists()
        shown = qsim("show out.h5 --json").json()
        assert not shown["finished"]
        times.append(shown["checkpoints"][0]["time"])
    assert times == sorted(set(times))
    assert "Unfinished" in qsim("show out.h5").out
    assert "mu 1, now 2" in qsim(f"{line} --mu 2 -o out.h5").error()

    seed = qsim(f"{line} -o out.h5 --json").json()["seed"]
    assert list(files()) == ["out.h5"]
    qsim(f"{line} --seed {seed} -o unbroken.h5")
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("unbroken.h5"))


def test_a_second_process_is_refused_and_a_signal_writes_a_checkpoint():
    Path("link.h5").symlink_to("out.h5")
    process = start(f"{ENDLESS} --seed 1 -o out.h5")
    try:
        while "averaging" not in process.stderr.readline():
            assert process.poll() is None
        before = files()
        for flags in ("-o out.h5", "-o out.h5 --force", "-o link.h5"):
            assert "in use" in qsim(f"{ENDLESS} {flags}").error()
        assert (files(), checkpoint(), process.poll()) == (before, [], None)
    finally:
        process.terminate()
        process.terminate()
    assert finish(process).status == 143
    assert qscli.load("out.h5").checkpoints[0]["events"] > 0


def test_a_finished_output_is_reported_without_simulating(no_simulating):
    first, before = qsim(f"{QUICK} -o out.h5"), files()
    no_simulating()
    Path("out.h5").chmod(0o444)
    assert qsim(f"{QUICK} -o out.h5 --checkpoint-every 5").out == first.out
    assert files() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lambda 2", "lambda 1, now 2"),
        ("--seed 2", "seed 1, now 2"),
        ("--method rbc", "method rat, now rbc"),
        ("--rat-history full", "rat-history window, now full"),
        ("--t-avg 5", "t-avg 1000, now 5"),
        ("--max-events 10", "max-events not given, now 10"),
    ],
)
def test_other_parameters_need_force(flags, message):
    qsim(f"{QUICK} --seed 1 -o out.h5")
    before = files()
    assert message in qsim(f"{QUICK} {flags} -o out.h5").error()
    assert files() == before
    assert qsim(f"{QUICK} {flags} -o out.h5 --force").status == 0
    assert files().keys() == before.keys()
    assert files() != before


def test_a_network_file_is_known_by_its_content():
    line = "run --lambda 1 --t-relax 1 --t-avg 100 -o out.h5 --network"
    Path("a.txt").write_text("1 2\n2 3\n")
    Path("moved.txt").write_text("3 2\n1 2\n")
    first = qsim(f"{line} a.txt")
    assert qsim(f"{line} moved.txt").out == first.out
    for edges in ("1 2\n2 3\n3 1\n", "1 2\n2 4\n"):
        Path("a.txt").write_text(edges)
        assert "checksum" in qsim(f"{line} a.txt").error()
    assert "network a.txt, now star" in qsim(f"{line} star:n=3").error()


def test_force_keeps_the_old_result_until_the_new_one_exists():
    old = qsim(f"{QUICK} -o out.h5").out
    interrupt(f"{ENDLESS} --force")
    shown = qsim("show out.h5")
    assert shown.out == old
    assert "begun to replace" in shown.err
    assert qsim(f"{QUICK} --lambda 2 -o out.h5 --force --json").json()["lambda"] == 2
    assert list(files()) == ["out.h5"]


def test_the_output_is_never_an_input():
    Path("edges.txt").write_text("1 2\n")
    os.link("edges.txt", "same.txt")
    before = files()
    assert "another name" in qsim("run --network edges.txt --lambda 1 -o same.txt --force").error()
    assert files() == before


def on_a_full_disk(line, room):
    """Runs with a limit on the size of each file."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    outcome = finish(start(f"{line} -o out.h5 --quiet", preexec_fn=limit))
    assert "cannot write" in outcome.error(status=1)


def test_a_full_disk_keeps_the_last_checkpoint():
    shutil.copytree(FIXTURES / "format-1/unfinished.h5.parts", "out.h5.parts")
    Path("c.yaml").write_text(qscli.load("out.h5").config)
    before = files()
    (name,) = Path().glob("out.h5.parts/checkpoint-*")
    on_a_full_disk("run --config c.yaml --checkpoint-every 1e-3", name.stat().st_size // 8)
    assert files().keys() == before.keys()
    assert name.read_bytes() == before[str(name)]
    assert qscli.load("out.h5").checkpoints


def test_a_full_disk_at_the_end_keeps_the_point(no_simulating):
    qsim(f"{QUICK} --seed 1 -o whole.h5")
    on_a_full_disk(f"{QUICK} --seed 1", Path("whole.h5").stat().st_size - 1000)
    assert not Path("out.h5").exists()
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("whole.h5"))
    no_simulating()
    assert qsim(f"{QUICK} -o out.h5").status == 0
    assert sorted(files()) == ["out.h5", "whole.h5"]


def foreign(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1, 2]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("notes"), "not a qsim result"),
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "damaged"),
        (foreign, "not a qsim result"),
        (newer, "newer qsim"),
    ],
)
def test_damaged_and_foreign_files_are_refused(spoil, message):
    qsim(f"{QUICK} -o out.h5")
    spoil(Path("out.h5"))
    before = files()
    assert message in qsim("show out.h5").error()
    assert message in qsim(f"{QUICK} -o out.h5").error()
    assert files() == before
    assert qsim(f"{QUICK} -o out.h5 --force").status == 0


def test_damage_never_gives_other_numbers():
    qsim(f"{QUICK} --seed 1 -o out.h5")
    whole, right = Path("out.h5").read_bytes(), qsim("show out.h5 --json").json()
    refused = 0
    for at in random.Random(1).sample(range(len(whole) - 64), 15):
        Path("out.h5").write_bytes(whole[:at] + b"\xa5" * 64 + whole[at + 64 :])
        outcome = qsim("show out.h5 --json")
        if outcome.status:
            refused += "out.h5" in outcome.error()
        else:
            assert outcome.json() == right
    assert refused


def test_a_result_that_is_open_in_this_process_is_read():
    line = f"{QUICK} -o out.h5 --json"
    first = qsim(line).json()
    qsim(f"network save {RING} -o ring.h5")
    with h5py.File("out.h5"), h5py.File("ring.h5"):
        assert qscli.load("out.h5").points[0].p_qs.sum() == pytest.approx(1)
        assert qsim(line).json() == first
        assert qsim("network info ring.h5").status == 0


def test_a_finished_sweep_is_never_analysed_again(monkeypatch):
    """Another machine's last digits could differ, and a read-only file could not take them."""
    line = "sweep --network complete:n=20 --precision 0.2 --seed 1 -o out.h5 --json"
    first, before = qsim(line).json(), files()
    monkeypatch.setattr("qscli.studies.explore.Explorer.explore", lambda *_: pytest.fail("again"))
    Path("out.h5").chmod(0o444)
    assert qsim(line).json() == first and files() == before


@pytest.mark.parametrize(
    ("kind", "options", "warned"),
    [
        ("nfs4", "rw,local_lock=flock", True),
        ("nfs4", "rw,local_lock=none", False),
        ("lustre", "rw,localflock", True),
        ("lustre", "rw,flock", False),
        ("gpfs", "rw", True),
    ],
)
def test_locks_that_hold_within_one_node_get_a_warning(monkeypatch, kind, options, warned):
    mounts = [("/", "ext4", "rw"), (str(Path.cwd()), kind, options)]
    mounts = [SimpleNamespace(mountpoint=at, fstype=own, opts=opts) for at, own, opts in mounts]
    monkeypatch.setattr("psutil.disk_partitions", lambda _: mounts)
    assert ("only within one node" in qsim(f"{QUICK} -o out.h5 --quiet").err) == warned


@pytest.mark.parametrize(
    ("version", "suffix"),
    [
        (1, ""),
        (1, "-sweep"),
        *((v, suffix) for v in (2, 3, 4, 5) for suffix in ("", "-sweep", "-held")),
        *((v, suffix) for v in (4, 5) for suffix in ("-general", "-bistable")),
        (4, "-by-degree"),  # controls by degree, where a new chain would take true rates
    ],
)
def test_files_of_every_format_still_open_and_resume(version, suffix):
    shutil.copytree(FIXTURES / f"format-{version}", ".", dirs_exist_ok=True)
    finished = qscli.load(f"result{suffix}.h5")
    assert finished.points[0].p_qs.sum() == pytest.approx(1)
    assert finished.rows[0]["chains"] >= 1 and finished.rows[0]["qsim_version"].startswith("0.1.")
    assert qscli.load(f"unfinished{suffix}.h5").checkpoints[0]["time"] > 0
    Path("c.yaml").write_text(finished.config)
    line = f"{finished.command} --config c.yaml -o unfinished{suffix}.h5 --force"
    line += " --precision 0.2" * (suffix == "-held")  # free chains take long over that region
    told = qsim(line).err
    assert "resuming" in told and "damaged" not in told
    resumed = qscli.load(f"unfinished{suffix}.h5")
    assert {row["engine"] for row in resumed.rows} == {"events"}
    for name in ("mean_active", "chi"):
        errors = np.hypot(resumed[f"{name}_err"], finished[f"{name}_err"])
        assert np.all(abs(resumed[name] - finished[name]) < 3 * errors)
    if suffix not in ("-held", "-bistable", "-by-degree"):  # fixed lengths
        assert resumed["events"] == pytest.approx(finished["events"], rel=0.01)


@pytest.mark.parametrize(
    ("name", "engine"), [("replicas", "replicas"), ("grains", "replicas"), ("trips", "events")]
)
def test_packed_checkpoints_still_open_and_resume(name, engine):
    shutil.copytree(FIXTURES / "format-5", ".", dirs_exist_ok=True)
    finished = qscli.load(f"result-{name}.h5")
    Path("c.yaml").write_text(finished.config)
    told = qsim(f"{finished.command} --config c.yaml -o unfinished-{name}.h5").err
    assert "resuming" in told and "damaged" not in told
    resumed = qscli.load(f"unfinished-{name}.h5")
    assert {row["engine"] for row in (*finished.rows, *resumed.rows)} == {engine}
    for name in ("mean_active", "chi"):
        assert np.all(abs(resumed[name] - finished[name]) < 4 * finished[f"{name}_err"])


@pytest.mark.parametrize(("phase", "chains"), [("relaxing", 4), ("testing", 1), ("averaging", 1)])
def test_automatic_lengths_of_format_1_resume_from_every_phase(phase, chains):
    shutil.copytree(FIXTURES / f"format-1/{phase}.h5.parts", "out.h5.parts")
    unfinished = qscli.load("out.h5")
    Path("c.yaml").write_text(unfinished.config)
    outcome = qsim("run --config c.yaml -o out.h5 --json")
    summary = outcome.json()
    assert "resuming" in outcome.err and "damaged" not in outcome.err
    assert summary["converged"] and summary["chains"] == chains
    assert abs(summary["chi"] - exact(20, 0.08)["chi"]) < 4 * summary["chi_err"]
    assert (summary["t_relax"] < unfinished.checkpoints[0]["time"]) == (phase == "averaging")


def test_old_points_keep_their_version_when_a_file_grows():
    shutil.copy(FIXTURES / "format-1/result-sweep.h5", "out.h5")
    old = qscli.load("out.h5")
    Path("c.yaml").write_text(old.config)
    before = numbers(old)
    assert qsim("sweep --config c.yaml --lambda 0.1 -o out.h5").status == 0
    grown = qscli.load("out.h5")
    unmeasured = dict.fromkeys(("mean_I", "mean_I_err", "mean_R", "mean_R_err"))
    assert numbers(grown)[1:] == [(summary | unmeasured, arrays) for summary, arrays in before]
    assert grown["qsim_version"][0] == qscli.__version__ != grown["qsim_version"][1]


def test_a_finished_sweep_of_format_1_is_printed_and_its_columns_keep_their_places():
    shutil.copy(FIXTURES / "format-1/result-sweep.h5", "out.h5")
    with h5py.File("out.h5") as file:
        old = list(file["summary"])
    Path("c.yaml").write_text(qscli.load("out.h5").config)
    before = files()
    assert qsim("sweep --config c.yaml -o out.h5").status == 0 and files() == before
    qsim("sweep --config c.yaml --t-avg 100 -o new.h5")
    for name in ("out.h5", "new.h5"):
        assert qsim(f"show {name} --csv").out.split(",")[: len(old)] == old
