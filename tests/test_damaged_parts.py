"""A damaged piece of unfinished work costs that piece and no more."""

import shutil
from itertools import count
from pathlib import Path

import h5py
import pytest

import qscli
from qscli.storage.hdf5 import GroupArrays
from qscli.storage.packing import packed, unpacked
from qscli.studies.runner import Runner
from qscli.types.estimates import Progress
from tests.command import ENGINES, files, in_empty_folder, numbers, qsim  # noqa: F401

SWEEP = "sweep --network rrn:n=60,degree=4 --lambda 0.3,0.4,0.5 --precision 0.1 --seed 1 --jobs 1"
LINE = f"{SWEEP} -o out.h5"
PARTS = Path("out.h5.parts")


@pytest.fixture(scope="module", params=ENGINES)
def engine(request):
    return request.param


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory, engine):
    """A folder with two finished points and a checkpoint, and the same sweep unbroken."""
    folder, calls, complete = tmp_path_factory.mktemp("interrupted"), count(1), Runner.complete

    def stopping(self, task, result):
        if next(calls) == 3:
            self.save_checkpoint(task, result.chains, Progress("averaging", 1.0, 1.0, 1))
            raise KeyboardInterrupt
        complete(self, task, result)

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        qsim(f"{SWEEP} --engine {engine} -o unbroken.h5")
        patch.setattr(Runner, "complete", stopping)
        assert qsim(f"{LINE} --engine {engine}").status == 130
    return folder


@pytest.fixture
def completed(interrupted, monkeypatch):
    """Lists the rates that end from now on, in a copy of that folder."""
    shutil.copytree(interrupted, ".", dirs_exist_ok=True)
    rates, complete = [], Runner.complete

    def recording(self, task, result):
        rates.append(task.key.infection_rate)
        complete(self, task, result)

    monkeypatch.setattr(Runner, "complete", recording)
    return rates


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-300])


def emptied(path):
    path.write_bytes(b"")


def one_array_spoiled(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        arrays = [file[name] for name in names if getattr(file[name], "chunks", None)]
        chunk = arrays and arrays[-1].id.get_chunk_info(0)
    if not chunk:
        cut_short(path)
        return
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(b"\xa5" * chunk.size)


@pytest.mark.parametrize("spoil", [cut_short, emptied, one_array_spoiled])
@pytest.mark.parametrize(
    ("pattern", "simulated"),
    [("point-*", 2), ("checkpoint-*", 1), ("network-*", 1), ("header*", 1)],
)
def test_only_its_own_work_is_redone(completed, spoil, pattern, simulated):
    piece = min(PARTS.glob(pattern))
    spoil(piece)
    content = piece.read_bytes()
    assert qsim("show out.h5").status == 0
    outcome = qsim(f"{LINE} --quiet")
    assert outcome.status == 0 and f"{piece} is damaged, and has been set aside" in outcome.err
    assert len(completed) == simulated
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("unbroken.h5"))
    assert Path("out.h5.damaged", piece.name).read_bytes() == content


def test_a_checkpoint_that_lacks_an_array_is_set_aside(completed, engine):
    with h5py.File(min(PARTS.glob("checkpoint-*")), "r+") as file:
        state = dict(unpacked(GroupArrays(file["state"])))
        del file["state"], state["chain-1/status" if engine == "events" else "population-1/status"]
        for name, array in packed(state):
            file[f"state/{name}"] = array
    assert "set aside" in qsim(LINE).err
    assert numbers(qscli.load("out.h5")) == numbers(qscli.load("unbroken.h5"))


def test_a_damaged_piece_of_format_1_is_set_aside():
    fixtures = Path(__file__).parent / "fixtures/format-1"
    shutil.copytree(fixtures / "unfinished.h5.parts", PARTS)
    Path("c.yaml").write_text(qscli.load("out.h5").config)
    cut_short(min(PARTS.glob("checkpoint-*")))
    assert "set aside" in qsim("run --config c.yaml -o out.h5").err
    assert qscli.load("out.h5").finished


def test_the_advice_to_force_says_what_it_discards(completed):
    before = files()
    assert "discard the 2 finished points and 1 checkpoint" in qsim(f"{LINE} --mu 2").error()
    assert files() == before
