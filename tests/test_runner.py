"""Batches of points: seeds, reuse, growth of a file, failures and shared resources."""

import threading
import weakref
from pathlib import Path

import numpy as np
import pytest

import qscli
from qscli import InputError
from qscli.config.resolve import resolve
from qscli.resources import available_cores, available_memory, installed_memory
from qscli.simulation.slices import run_slice
from qscli.storage.network_loading import load_network
from qscli.storage.scratch import Scratch
from qscli.studies import progress
from qscli.studies.engine_choice import EngineRun
from qscli.studies.local import LocalExecutor
from qscli.studies.runner import Runner
from qscli.types.estimates import Progress
from qscli.types.keys import PointKey
from qscli.types.orders import Measure
from qscli.types.populations import Evolve
from tests.command import ENGINES, files, in_empty_folder, numbers, qsim  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NETWORK = "ucm:n=200,gamma=2.5"
COMMON = {"network": NETWORK, "t_relax": 10, "t_avg": 200, "seed": 3, "quiet": True}


def study(rates, executor=None, tables=None, **flags):
    spec = resolve("sweep", {**COMMON, "lambda": rates, **flags})
    with Runner(spec, executor) as runner:
        runner.run(runner.grid())
        return runner.finish(**tables or {})


@pytest.fixture
def started(monkeypatch):
    """The (method, lambda) of each point that is simulated."""
    seen = []

    def recording(network, spec, *rest):
        seen.append((spec.method, spec.infection_rate))
        return EngineRun(network, spec, *rest)

    monkeypatch.setattr("qscli.studies.executor.EngineRun", recording)
    return seen


def test_a_point_depends_only_on_its_identity():
    curve = study("0.02:0.023:4", jobs=3, samples=2)
    assert numbers(study("0.02:0.023:4", jobs=1, samples=2)) == numbers(curve)
    assert numbers(qscli.run(**COMMON, lambda_=0.021)) == numbers(curve)[1:2]
    assert len(set(curve["point_seed"])) == 8
    first, second = (network.checksum for network in curve.networks)
    assert first == load_network([NETWORK], seed=3).checksum != second


@pytest.mark.parametrize("engine", ENGINES)
def test_the_chains_of_one_point_run_at_once_and_give_the_same_numbers(monkeypatch, engine):
    options = {"lambda_": 0.15, "precision": 0.05, "seed": 1, "quiet": True, "engine": engine}
    options["chains"] = 4
    alone, meeting = qscli.run(NETWORK, jobs=1, **options), threading.Barrier(4, timeout=60)
    met = []

    def waiting(network, job, *rest):
        averages = isinstance(job.order, Evolve) or getattr(job.order, "window", "") == "average"
        if averages and not met:
            met.append(meeting.wait())
        return run_slice(network, job, *rest)

    monkeypatch.setattr("qscli.studies.local.run_slice", waiting)
    assert numbers(qscli.run(NETWORK, jobs=5, **options)) == numbers(alone)
    assert sorted(met) == [0, 1, 2, 3] and alone["engine"] == engine
    assert (alone["chains"], alone["qsim_version"]) == (4, qscli.__version__)


def test_a_large_state_waits_on_disk(monkeypatch):
    monkeypatch.setattr("qscli.storage.scratch._IN_MEMORY", 0)
    monkeypatch.setattr("qscli.storage.scratch._SLAB", 4096)
    arrays = {"wide": np.arange(60_000, dtype=np.uint32).reshape(-1, 4)[:, :2], "one": np.array(3)}
    kept = Scratch(arrays, Path())
    np.testing.assert_equal(dict(kept), arrays)
    assert kept["wide"] is not kept["wide"] and not files()


def test_a_file_grows_and_its_configuration_covers_it(started):
    first = numbers(study("0.1,0.2", output="out.h5", method="sqs", n_conf=5))
    started.clear()
    study("0.2,0.3", output="out.h5", method="sqs", n_conf=5, seed=None)
    grown = study("0.1", output="out.h5", method="rbc", samples=2)
    assert started == [("sqs", 0.3), ("rbc", 0.1), ("rbc", 0.1)]
    assert len(grown.points) == 5
    assert all(point in numbers(grown) for point in first)
    assert list(files()) == ["out.h5"]
    with pytest.raises(InputError, match="n-conf 5, now 100"):
        study("0.1", output="out.h5", method="sqs")

    Path("c.yaml").write_text(grown.config)
    again = numbers(study(None, config="c.yaml"))
    assert all(point in again for point in numbers(grown))


@pytest.mark.parametrize("engine", ENGINES)
def test_higher_limits_redo_only_unconverged_points(started, engine):
    flags = {"network": "complete:n=20", "t_relax": None, "t_avg": None, "precision": 0.05}
    flags.update(method="rbc", output="out.h5", engine=engine)
    assert not study("0.04", max_events=100, **flags)["converged"].any()
    assert study("0.03", max_events=1e8, **flags)["converged"].tolist() == [True, False]
    started.clear()
    raised = study("0.03,0.04", max_events=1e9, **flags)
    assert started == [("rbc", 0.04)]
    assert raised["converged"].all()
    assert numbers(raised) == numbers(
        study("0.03,0.04", max_events=1e9, **flags | {"output": None})
    )
    with pytest.raises(InputError, match="max-events"):
        study("0.03", max_events=100, **flags)


@pytest.mark.parametrize("engine", ["auto", *ENGINES])
def test_the_stored_configuration_gives_the_same_numbers(engine):
    flags = {"t_relax": None, "t_avg": None, "precision": 0.1, "method": "rat,sqs"}
    first = study("0.2", engine=engine, output="out.h5", **flags)
    assert engine == "auto" or set(first["engine"]) == {engine}
    Path("c.yaml").write_text(qsim("show out.h5 --config").out)
    assert numbers(qscli.sweep(config="c.yaml", quiet=True)) == numbers(first)


def test_a_failing_point_leaves_the_others(monkeypatch, capsys):
    def failing(network, spec, *rest):
        if spec.infection_rate == 0.2:
            raise RuntimeError("boom")
        return EngineRun(network, spec, *rest)

    with monkeypatch.context() as patch:
        patch.setattr("qscli.studies.executor.EngineRun", failing)
        results = study("0.1,0.2,0.3", output="out.h5")
    assert results["lambda"].tolist() == [0.1, 0.3]
    assert "lambda 0.2 failed: RuntimeError('boom')" in results.failures[0]
    assert results.failures[0] in capsys.readouterr().err
    assert not (results.finished or qscli.load("out.h5").finished or Path("out.h5").exists())
    assert numbers(study("0.1,0.2,0.3", output="out.h5")) == numbers(study("0.1,0.2,0.3"))


def test_tables_come_back_as_they_were_given():
    rows = [
        {"method": "rat", "x": 0.5, "n": 1, "edge": None, "ok": True, "slopes": [1.0, None]},
        {"method": "sqs", "x": None, "n": None, "edge": "upper", "ok": None, "slopes": []},
    ]
    study("0.1", tables={"peaks": rows, "fits": []}, output="out.h5")
    assert repr(qscli.load("out.h5").peaks) == repr(rows)
    assert qscli.load("out.h5").fits == []


@pytest.mark.parametrize(("memory", "together"), [(2**40, True), (1, False)])
def test_memory_bounds_the_points_that_run_at_once(monkeypatch, memory, together):
    meeting, met = threading.Barrier(2, timeout=60 if together else 0.2), []

    def waiting(network, job, *rest):
        try:
            if isinstance(job.order, Measure):
                meeting.wait()
                met.append(network)
        except threading.BrokenBarrierError:
            pass
        return run_slice(network, job, *rest)

    monkeypatch.setattr("qscli.studies.local.run_slice", waiting)
    assert len(study("0.1,0.2", LocalExecutor(2, memory)).points) == 2
    assert (len(met) == 2 and met[0] is met[1]) if together else not met


@pytest.mark.parametrize("engine", ENGINES)
def test_networks_and_finished_points_leave_memory(monkeypatch, engine):
    held, alive = [], []

    def watched(*arguments, **options):
        alive.append(sum(reference() is not None for reference in held))
        network = load_network(*arguments, **options)
        held.extend([weakref.ref(network), weakref.ref(network.labels)])
        return network

    class Watched(EngineRun):
        def decide(self, label_of):
            if result := super().decide(label_of):
                held.append(weakref.ref(result.arrays["activity_time"]))
            return result

    monkeypatch.setattr("qscli.studies.network_supply.load_network", watched)
    monkeypatch.setattr("qscli.studies.executor.EngineRun", Watched)
    study("0.1,0.2", samples=3, jobs=1, output="out.h5", engine=engine)
    assert alive == [0, 0, 0]


@pytest.mark.parametrize(
    "tree",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/cpu.max": "max 100000",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/step/memory.current": "10",
            "sys/fs/cgroup/job/cpu.max": "250000 100000",
            "sys/fs/cgroup/job/memory.max": "1000",
            "sys/fs/cgroup/job/memory.current": "700",
            "sys/fs/cgroup/job/memory.stat": "anon 500\ninactive_file 200\n",
        },
        {
            "proc/self/cgroup": "4:cpu,cpuacct:/job\n3:memory:/job\n",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
            "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "1000",
            "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "500",
        },
    ],
)
def test_limits_of_a_batch_job(tree, monkeypatch):
    for name, text in tree.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    assert (available_cores(Path()), available_memory(Path())) == (3, 500)
    assert installed_memory(Path()) == 1000
    assert available_cores(Path("elsewhere")) == 8


def test_time_left_discounts_resumed_work(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    display, key = progress.ProgressDisplay(quiet=False, alike=True), PointKey("rat", 1.0)
    display.plan(2)
    display.report(key, Progress("averaging", 0.5, 1, 1), resumed=True)
    clock[0] = 10.0
    display.end(key)
    display.show()
    display.show()
    assert capsys.readouterr().err == "1 of 2 points, 50%, 20 s left\n"


@pytest.mark.parametrize(
    ("searching", "fraction", "sure"), [(True, 0.5, True), (False, 1.0, True), (False, 0.7, False)]
)
def test_no_time_left_is_shown_where_the_work_is_unknown(
    monkeypatch, capsys, searching, fraction, sure
):
    clock = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    display = progress.ProgressDisplay(quiet=False, searching=searching)
    display.plan(1)
    display.report(PointKey("rat", 1.0), Progress("averaging", fraction, 1, 1, sure), False)
    clock[0] = 10.0
    display.show()
    line = capsys.readouterr().err
    assert "averaging" in line and "%" not in line and "s left" not in line
