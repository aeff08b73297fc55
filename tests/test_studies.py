"""Sweeps and finite-size studies on small networks, through the Python interface."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import qscli
from qscli.cli.report import print_report
from qscli.errors import InputError, QsimError
from qscli.studies.local import LocalExecutor
from tests.birth_death import exact, exact_peak

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
QUICK = {"precision": 0.1, "seed": 1, "quiet": True}
SHORT = {"t_relax": 1000, "t_avg": 6000, "seed": 1, "quiet": True}


def numbers(results):
    return [{k: v for k, v in row.items() if k != "seconds"} for row in results.rows]


@pytest.fixture
def simulated(monkeypatch):
    """The tasks that reach the executor."""
    tasks, execute = [], LocalExecutor.execute

    def recording(self, batch, host):
        tasks.extend(batch)
        execute(self, batch, host)

    monkeypatch.setattr(LocalExecutor, "execute", recording)
    return tasks


def test_an_automatic_sweep_finds_the_exact_peak_and_is_never_redone(tmp_path, simulated):
    options = {"method": "sqs", "seed": 1, "quiet": True, "max_events": 1e6}
    first = qscli.sweep("complete:n=30", output=tmp_path / "a.h5", jobs=1, **options)
    (peak,) = first.peaks
    for name, value in exact_peak(30).items():
        assert peak[name] == pytest.approx(value, abs=4 * peak[f"{name}_err"])
    assert peak["lambda_err"] < 0.03 * peak["lambda"]
    assert {task.spec.precision for task in simulated} >= {0.005, 0.02}

    simulated.clear()
    assert qscli.sweep("complete:n=30", output=tmp_path / "a.h5", **options).peaks == first.peaks
    assert not simulated

    (tmp_path / "a.yaml").write_text(first.config)
    again = qscli.sweep(config=tmp_path / "a.yaml", jobs=2, quiet=True)
    assert numbers(again) == numbers(first)
    assert {task.spec.precision for task in simulated} >= {0.005, 0.02}


def test_a_stopped_search_resumes_to_the_same_points(tmp_path, monkeypatch, simulated):
    whole = qscli.sweep("rrn:n=60,degree=4", **SHORT)
    execute = LocalExecutor.execute

    def stopping(self, batch, host):
        execute(self, batch[:1], host)
        raise KeyboardInterrupt

    simulated.clear()
    with monkeypatch.context() as patch:
        patch.setattr(LocalExecutor, "execute", stopping)
        for _ in range(5):
            with pytest.raises(KeyboardInterrupt):
                qscli.sweep("rrn:n=60,degree=4", output=tmp_path / "a.h5", **SHORT)
    resumed = qscli.sweep("rrn:n=60,degree=4", output=tmp_path / "a.h5", **SHORT)
    assert numbers(resumed) == numbers(whole)
    assert len(simulated) == len(whole.points)
    assert {(task.spec.t_avg, task.spec.max_events) for task in simulated} == {(6000, None)}


@pytest.mark.long
def test_methods_share_samples_and_more_samples_reuse_points(tmp_path, simulated):
    options = {"method": "rat,rbc", "lambda_": "0.2:0.8:7", "output": tmp_path / "a.h5", **SHORT}
    qscli.sweep("rrn:n=50,degree=4", **options)
    simulated.clear()
    results = qscli.sweep("rrn:n=50,degree=4", samples=2, **options)
    assert {task.key.sample for task in simulated} == {1}
    assert len({point.network.checksum for point in results.points}) == 2
    assert [(peak["method"], peak["samples"]) for peak in results.peaks] == [("rat", 2), ("rbc", 2)]
    each = [peak["lambda"] for peak in results.tables["sample_peaks"] if peak["method"] == "rat"]
    assert results.peaks[0]["lambda"] == pytest.approx(np.mean(each))


def test_unconverged_points_share_one_warning():
    with pytest.warns(RuntimeWarning, match="3 of 3 points did not converge") as caught:
        qscli.sweep("complete:n=30", lambda_="0.03,0.04,0.05", max_events=1000, seed=1)
    assert len(caught) == 1


def test_eta_follows_lambda_and_a_given_precision_stands(simulated):
    qscli.sweep(["complete:n=8", "complete:n=8"], eta_ratio=0.5, **QUICK)
    for task in simulated:
        assert task.spec.interlayer_rate == pytest.approx(task.spec.infection_rate / 2)
    assert {task.spec.precision for task in simulated} == {0.1}


@pytest.mark.long
def test_fss_follows_the_exact_peaks_of_complete_graphs():
    sizes = [10, 20, 40]
    results = qscli.fss("complete:", sizes=sizes, method="sqs", peak="first", **QUICK)
    exact = [exact_peak(size) for size in sizes]
    assert [fit["quantity"] for fit in results.fits] == ["lambda_peak", "chi", "rho", "lifespan"]
    for fit, name in zip(results.fits[:3], ("lambda", "chi", "rho"), strict=True):
        slope = np.polyfit(np.log(sizes), np.log([peak[name] for peak in exact]), 1)[0]
        assert fit["exponent"] == pytest.approx(slope, abs=4 * fit["exponent_err"])
        assert fit["exponent_err"] < 0.15 and len(fit["local_slopes"]) == 2


def test_fss_at_one_rate_finds_rho_falling_as_one_over_n():
    results = qscli.fss("rrn:degree=3", sizes="200,400,800", lambda_=0.05, samples=2, **QUICK)
    rho = next(fit for fit in results.fits if fit["quantity"] == "rho")
    assert rho["exponent"] == pytest.approx(-1, abs=0.01)
    assert results.peaks == [] and [row["samples"] for row in results.tables["scaling"]] == [2] * 3


@pytest.fixture(scope="module")
def sweeps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps")
    paths = [folder / f"{n}.h5" for n in (20, 40, 80)]
    for path in paths:
        qscli.sweep(f"rrn:n={path.stem},degree=4", lambda_="0.2:1:9", output=path, **SHORT)
    return paths


def test_fss_fits_finished_sweeps_and_counts_a_network_once(sweeps, tmp_path, simulated):
    for _ in range(2):
        results = qscli.fss(sweeps=[*sweeps, sweeps[0]], output=tmp_path / "fss.h5")
    assert not simulated
    own = [qscli.load(path).peaks[0]["lambda"] for path in sweeps]
    assert [peak["lambda"] for peak in results.peaks] == pytest.approx(own)
    stored = qscli.load(tmp_path / "fss.h5")
    assert stored.fits == results.fits and len(stored.points) == 27
    assert stored.points[-1].activity_time.shape == (1, 80)
    at_rate = qscli.fss(sweeps=sweeps, lambda_=1)
    rho = next(fit for fit in at_rate.fits if fit["quantity"] == "rho")
    assert rho["exponent"] == pytest.approx(0, abs=0.03)


def test_fss_pools_independent_seeds_on_one_network(tmp_path):
    paths = {(n, seed): tmp_path / f"{n}-{seed}.h5" for n in (10, 20, 40) for seed in range(4)}
    for (n, seed), path in paths.items():
        options = {"t_relax": 100, "t_avg": 2e4, "seed": seed, "quiet": True, "output": path}
        qscli.sweep(f"complete:n={n}", lambda_=0.1, method="sqs", **options)
    pooled = qscli.fss(sweeps=[*paths.values(), paths[10, 0]], lambda_=0.1).points
    for n, point in zip((10, 20, 40), pooled, strict=True):
        errors = [qscli.load(paths[n, seed]).rows[0]["chi_err"] for seed in range(4)]
        assert point["chi_err"] == pytest.approx(np.hypot.reduce(errors) / 4, rel=0.01)
        assert point["t_avg"] == pytest.approx(8e4, rel=0.01)
        assert abs(point["chi"] - exact(n, 0.1)["chi"]) < 4 * point["chi_err"]
        assert point.p_qs.sum() == pytest.approx(1)


def test_fss_does_not_pass_over_unfinished_work(sweeps, tmp_path, capsys):
    paths = [shutil.copy(path, tmp_path) for path in sweeps]
    begun = Path(__file__).parent / "fixtures/format-2/unfinished-sweep.h5.parts"
    shutil.copytree(begun, tmp_path / "160.h5.parts")
    qscli.fss(sweeps=paths)
    assert "leaves out the unfinished work" in capsys.readouterr().err
    (tmp_path / "160.h5.parts").rename(tmp_path / "80.h5.parts")
    with pytest.raises(InputError, match=r"has unfinished work in 80\.h5\.parts"):
        qscli.fss(sweeps=paths)


def test_the_report_names_the_form_and_the_local_slopes(sweeps, capsys):
    print_report(qscli.fss(sweeps=sweeps))
    fits, slopes = capsys.readouterr().out.split("\nFits\n")[1].split("Local slopes")
    assert "power_law" in fits and "{" not in fits
    assert slopes.split("\n\n")[0].count("+/-") == 8


def test_sweeps_that_do_not_go_together(sweeps, tmp_path):
    one = {"lambda_": 1, **SHORT}
    qscli.sweep("complete:n=5", model="cp", output=tmp_path / "cp.h5", **one)
    qscli.sweep("rrn:n=160,degree=4", rat_history="full", output=tmp_path / "full.h5", **one)
    qscli.sweep("rrn:n=160,degree=3", output=tmp_path / "three.h5", **one)
    qscli.sweep("complete:n=10", output=tmp_path / "complete.h5", **one)
    for options, message in [
        ({"sweeps": [*sweeps, tmp_path / "full.h5"]}, "has rat-history full but"),
        ({"sweeps": [*sweeps, tmp_path / "three.h5"]}, "has degree 3 but"),
        ({"sweeps": [*sweeps, tmp_path / "complete.h5"]}, "has the generator complete but"),
        ({"sweeps": sweeps[:2]}, "at least 3 different sizes"),
        ({"sweeps": [*sweeps, tmp_path / "cp.h5"]}, "cp.h5 has model cp but"),
        ({"sweeps": sweeps, "lambda_": 0.123}, "no point at --lambda 0.123"),
        ({"sweeps": sweeps, "method": "sqs"}, "no point of --method sqs"),
    ]:
        with pytest.raises(InputError, match=message):
            qscli.fss(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sizes": "10,20,20"}, "at least 3"), ({"sizes": "10,20,40", "lambda_": "1,2"}, "two rates")],
)
def test_an_impossible_fit_is_refused_before_simulating(options, message, simulated):
    with pytest.raises(InputError, match=message):
        qscli.fss("rrn:degree=4", **options)
    assert not simulated


def test_maxima_at_the_edge_are_not_fitted():
    with pytest.raises(QsimError, match="not seen within the range of 3 of 3 curves"):
        qscli.fss("rrn:degree=4", sizes="20,40,80", lambda_="0.05,0.1,0.15", **SHORT)
