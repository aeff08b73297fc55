"""The keywords of the Python functions, and the results that they return."""

import csv
import inspect
import io
import pickle
import subprocess
import sys
from collections.abc import Sequence

import networkx
import pytest
from matplotlib.figure import Figure

import qscli
from qscli.config.options import options_of
from scripts import keywords
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.manual import ROOT

RATES = [0.05, 0.1, 0.15, 0.2, 0.3, 0.4]
CALLS = """
import qscli
results = qscli.sweep("star:n=30", lambda_=[0.1, 0.2], method=["rat", "sqs"], max_events=1e8)
first: qscli.Point = results[0]
rates: list[float] = [point["lambda"] for point in results]
threshold: float | None = qscli.theory("star:n=30").thresholds["qmf"]
rows: list[dict[str, float]] = qscli.theory("star:n=30", vary={"mu": [1, 2]}).thresholds
qscli.run("star:n=30", lamda=0.1)
qscli.run("star:n=30", lambda_=[0.1])
qscli.run("star:n=30", lambda_=0.1, method="rta")
qscli.run("star:n=30", lambda_=0.1).to_frame()
"""


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    output = tmp_path_factory.mktemp("results") / "curve.h5"
    return qscli.sweep("complete:n=10", lambda_=RATES, precision=0.03, seed=1, output=output)


@pytest.mark.parametrize("name", ["run", "sweep", "fss", "outbreak", "theory"])
def test_each_option_is_a_documented_keyword(name):
    function = getattr(qscli, name)
    expected = {keywords.keyword(key) for key, own in options_of(name).items() if not own.printing}
    assert set(inspect.signature(function).parameters) == expected | {"infection_rate"}
    assert all(f"    {keyword}: " in function.__doc__ for keyword in expected)


def test_the_keywords_are_those_of_the_options():
    assert keywords.source() == keywords.MODULE.read_text("utf-8"), "run make options"


@pytest.mark.long
def test_mypy_checks_a_call(tmp_path):
    (script := tmp_path / "calls.py").write_text(CALLS)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    faulty = {int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line}
    assert faulty == {8, 9, 10, 11}, printed


def test_importing_loads_no_large_library():
    code = "import sys, qscli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"set()"


def test_results_are_a_sequence_of_points(sweep):
    assert isinstance(sweep, qscli.Results) and isinstance(sweep, Sequence)
    assert len(sweep) == 6 and [point["lambda"] for point in sweep] == RATES
    assert sweep[-1]["lambda"] == 0.4 and sweep[1:3] == sweep.points[1:3]
    assert "chi" in sweep and "khi" not in sweep and sweep[2] in sweep
    assert list(sweep["lambda"]) == RATES
    with pytest.raises(IndexError):
        sweep[6]


@pytest.mark.parametrize("table", ["summary", "peaks", "p_qs", "activity", "errors", "regions"])
def test_a_dataframe_has_the_table_that_show_prints(sweep, table):
    names, *rows = csv.reader(io.StringIO(qsim(f"show {sweep.path} --table {table} --csv").out))
    frame = sweep.to_dataframe(table)
    assert list(frame.columns) == names and len(frame) == len(rows)
    assert list(frame["lambda"]) == [float(row[names.index("lambda")]) for row in rows]


def test_a_dataframe_has_numbers_where_nothing_was_measured(sweep):
    frame = sweep.to_dataframe()
    assert list(frame["chi"]) == list(sweep["chi"]) and frame["converged"].dtype == bool
    assert all(frame[name].dtype == float for name in frame if frame[name].isna().all())


def test_pandas_is_optional(sweep, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "Peaks" in repr(sweep)
    with pytest.raises(ImportError, match="pip install pandas"):
        sweep.to_dataframe()


def test_plot_returns_a_figure(sweep):
    figure = sweep.plot(["chi", "p_qs"], lambda_=0.2, title=["$a", "b"], yscale="log", size=(6, 3))
    assert isinstance(figure, Figure) and tuple(figure.get_size_inches()) == (6, 3)
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "log"]
    assert any(list(line.get_ydata()) == list(sweep["chi"]) for line in figure.axes[0].get_lines())
    bare, laid = (sweep.plot("chi", theory=theory).axes[0].get_lines() for theory in (False, "qmf"))
    assert [line.get_xdata()[0] for line in laid[len(bare) :]] == pytest.approx([1 / 9])
    with pytest.raises(qscli.InputError, match="did you mean chi"):
        sweep.plot("chii")
    with pytest.raises(qscli.InputError, match="sqs"):
        sweep.plot(method="sqs")


def test_the_display_is_the_report_and_labels_stay_text(sweep):
    assert repr(sweep) + "\n" == qsim(f"show {sweep.path}").out
    graph = networkx.star_graph(["<script>alert(1)</script>", "a", "b"])
    result = qscli.run(graph, lambda_=1, precision=0.1, seed=1)
    assert "&lt;script&gt;" in result._repr_html_() and "<script" not in result._repr_html_()
    assert "p_qs" in result and pickle.loads(pickle.dumps(result))["chi"] == result["chi"]
