"""The work of two studies, or of two versions of an input, never mixes, and none is deleted."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qscli
from qscli.storage.lock import Lock
from qscli.studies import plan
from qscli.studies.runner import Runner
from qscli.types.estimates import Progress
from tests.command import QUICK, files, in_empty_folder, numbers, qsim  # noqa: F401

SHORT = "--t-relax 5 --t-avg 200 --seed 1 --jobs 1"
FSS = f"fss --network rrn:degree=4 --lambda 0.6 {SHORT}"
SWEEP = f"sweep --lambda 0.5,0.6,0.7 {SHORT}"
POINT = "run --network complete:n=30 --lambda 0.05 --method sqs --seed 1 -o out.h5 --json"
PARTS = Path("out.h5.parts")


def with_hook(line, number, action):
    """Runs a command, and calls `action` just before its point of that number is saved."""
    complete, calls = Runner.complete, []

    def hooked(runner, task, result):
        calls.append(task)
        if len(calls) == number:
            action(runner, task, result)
        complete(runner, task, result)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Runner, "complete", hooked)
        return qsim(line)


def stop_at(number, line):
    def stop(runner, task, result):
        if result.chains is not None:
            runner.save_checkpoint(task, result.chains, Progress("averaging", 1.0, 1.0, 1))
        raise KeyboardInterrupt

    assert with_hook(line, number, stop).status == 130


def set_healing(factor):
    Path("r.csv").write_text(f"label,healing\n3,{factor}\n")


def checksums(path):
    return {network.key[:2]: network.checksum for network in qscli.load(path).networks}


def test_edited_vertex_rates_are_refused_when_a_smaller_size_is_added():
    line = f"{FSS} --vertex-rates r.csv -o out.h5 --sizes"
    set_healing(2)
    assert qsim(f"{line} 20,40,80").status == 0
    set_healing(5.5)
    before = files()
    assert "--vertex-rates" in qsim(f"{line} 10,20,40,80").error()
    assert files() == before
    set_healing(2.0)
    assert len(qsim(f"{line} 10,20,40,80 --json").json()["points"]) == 4


def test_vertex_rates_that_are_edited_during_a_study_give_no_point():
    set_healing(2)
    line = f"{FSS} --vertex-rates r.csv -o out.h5 --sizes 20,40,80"
    outcome = with_hook(line, 1, lambda *_: set_healing(5.5))
    assert outcome.status == 1 and "another network" in outcome.err
    assert qscli.load("out.h5")["size"].tolist() == [20]


def test_force_starts_anew_on_edited_vertex_rates():
    line = f"{FSS} --vertex-rates r.csv --sizes 20,40,80"
    set_healing(2)
    stop_at(3, f"{line} -o out.h5")
    set_healing(5.5)
    qsim(f"{line} -o out.h5 --force")
    qsim(f"{line} -o fresh.h5")
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("fresh.h5"))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("rrn:n=30,degree=4", "rrn:n=30,degree=6"),
        ("rrn:n=30,degree=4", "rrn:n=30,degree=4 --mu 2"),
        ("ring.txt", "path.txt"),
    ],
)
def test_a_point_of_another_study_is_set_aside(ours, theirs):
    Path("ring.txt").write_text("1 2\n2 3\n3 1\n")
    Path("path.txt").write_text("1 2\n2 3\n")
    stop_at(3, f"{SWEEP} --network {theirs} -o other.h5")
    stop_at(2, f"{SWEEP} --network {ours} -o out.h5")
    foreign = Path(shutil.copy(max(Path("other.h5.parts").glob("point-*")), PARTS))
    assert qscli.load("out.h5")["lambda"].tolist() == [0.5]
    assert f"{foreign} belongs to another study" in qsim(f"{SWEEP} --network {ours} -o out.h5").err
    qsim(f"{SWEEP} --network {ours} -o unbroken.h5")
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("unbroken.h5"))
    assert Path("out.h5.damaged", foreign.name).exists()


def test_a_checkpoint_of_another_study_is_set_aside():
    stop_at(1, f"{POINT} --precision 0.1 --mu 2 -o other.h5")
    stop_at(1, f"{POINT} --precision 0.1")
    shutil.copy(max(Path("other.h5.parts").glob("checkpoint-*")), PARTS)
    told = qsim(f"{POINT} --precision 0.1").err
    assert "belongs to another study" in told and "resuming" not in told


def test_a_command_whose_folder_was_given_to_another_writes_nothing_there():
    stop_at(2, f"{SWEEP} --network rrn:n=30,degree=6 -o other.h5")
    held = []

    def take_over(*_):
        shutil.rmtree(PARTS)
        Path("other.h5.parts").rename(PARTS)
        held.extend([Lock(PARTS, Path("out.h5")), files()])

    outcome = with_hook(f"{SWEEP} --network rrn:n=30,degree=4 -o out.h5 --quiet", 2, take_over)
    lock, before = held
    assert files() == before
    assert "was deleted or moved" in outcome.error(status=1)
    lock.release()


def test_a_deleted_folder_is_not_taken_for_a_full_disk():
    Path("results").mkdir()
    line = f"{QUICK} -o results/out.h5 --quiet"
    error = with_hook(line, 1, lambda *_: shutil.rmtree("results")).error(status=1)
    assert "was deleted or moved" in error and "make room" not in error


def test_a_coarser_command_leaves_an_interrupted_refinement():
    rough = qsim(f"{POINT} --precision 0.1").json()
    stop_at(1, f"{POINT} --precision 0.002")
    (checkpoint,) = PARTS.glob("checkpoint-*")
    content = checkpoint.read_bytes()
    for _ in range(2):
        outcome = qsim(f"{POINT} --precision 0.1")
        assert outcome.json() == rough == qsim("show out.h5 --json").json()
        assert checkpoint.read_bytes() == content and "keeps unfinished work" in outcome.err
        assert "precision: 0.1\n" in qsim("show out.h5 --config").out
    outcome = qsim(f"{POINT} --precision 0.002")
    assert "resuming" in outcome.err and outcome.json()["chi_err"] < rough["chi_err"]
    assert list(files()) == ["out.h5"] and "precision: 0.002" in qscli.load("out.h5").config


def test_fewer_rates_leave_the_checkpoint_of_another_rate_until_forced():
    line = "sweep --network complete:n=10 --precision 0.1 --seed 1 --jobs 1 -o out.h5 --lambda"
    stop_at(2, f"{line} 0.1,0.2")
    assert qsim(f"{line} 0.1 --json").json()["finished"]
    assert [path.name for path in PARTS.glob("checkpoint-*")] == ["checkpoint-0-0-rat-0.2.h5"]
    assert qsim(f"{line} 0.3 --force").status == 0
    assert list(files()) == ["out.h5"] and qscli.load("out.h5")["lambda"].tolist() == [0.3]


def test_work_that_has_lost_its_header_is_kept():
    line = f"{SWEEP} --network rrn:n=30,degree=4 -o out.h5"
    stop_at(3, line)
    (PARTS / "header.h5").unlink()
    assert "discard the 2 finished points" in qsim(f"{line} --mu 2").error()
    assert "already holds 2 finished points" in qsim(line).err


def test_one_seed_gives_one_network_in_every_command():
    source = "rrn:n=40,degree=4"
    qsim(f"{FSS} --sizes 20,40,80 --samples 2 -o fss.h5")
    qsim(f"{SWEEP} --network {source} --samples 2 -o sweep.h5")
    qsim(f"run --network {source} --lambda 1 {SHORT} -o run.h5")
    fss, sweep = checksums("fss.h5"), checksums("sweep.h5")
    first = qsim(f"network info {source} --seed 1 --json").json()["checksum"]
    assert first == fss[0, 40] == sweep[0, None] == checksums("run.h5")[0, None]
    assert first == qscli.theory(source, seed=1)._network.checksum
    assert first != fss[1, 40] == sweep[1, None]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_study_with_the_seeds_of_older_releases_keeps_its_networks(monkeypatch, damaged):
    line = f"{FSS} --sizes 20,40,80"
    with monkeypatch.context() as patch:
        patch.setattr(plan, "network_seed", plan.former_network_seed)
        qsim(f"{line} -o old.h5")
        stop_at(3, f"{line} -o out.h5")
    old = checksums("old.h5")
    assert qscli.load("old.h5").networks[0].seed == 5823092732034118  # as 0.2.0 stored it
    if damaged:
        (PARTS / "network-20-0.h5").write_bytes(b"")
    assert qsim(f"{line} -o out.h5").status == 0
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("old.h5"))
    grown = qsim(f"{line} --sizes 10,20,40,80 --samples 2 --method rat,rbc -o out.h5 --json").json()
    assert len(grown["points"]) == 16 and old.items() < checksums("out.h5").items()


def test_a_file_that_a_killed_program_left_open_names_its_remedy():
    qsim(f"{QUICK} -o out.h5")
    script = "import h5py, os; file = h5py.File('out.h5', 'r+'); file.flush(); os._exit(0)"
    subprocess.run([sys.executable, "-c", script], check=True)
    for line in ("show out.h5", f"{QUICK} -o out.h5"):
        assert "h5clear -s out.h5" in qsim(line).error()


def test_fss_prints_its_fits_and_peaks_before_its_points():
    rates = "--lambda 0.2:0.7:11 --t-avg 5000"
    lines = qsim(f"{FSS} --sizes 10,20,40 {rates} --points").out.splitlines()
    points = next(at for at, line in enumerate(lines) if "r_hat" in line or "converged" in line)
    assert lines.index("Fits") < lines.index("Peaks") < points
