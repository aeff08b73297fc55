"""What is drawn is compared with what the file holds, on the axes themselves."""

import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import qscli
from qscli.cli import main
from qscli.errors import QsimError
from qscli.plots import draw, figure
from qscli.plots.axes import draw_panel
from qscli.plots.looks import COLOURS, looks
from qscli.plots.marks import Marks, Panel, Series, measured_text, size_text
from qscli.plots.names import COLLAPSES, OF_OUTBREAKS, OF_STATES, PANELS
from qscli.plots.plan import Request, plan
from qscli.plots.sources import Source
from qscli.types.keys import NetworkKey
from qscli.types.results import NetworkRecord, Point, Results

DEGREE = np.array([[9, 2, 2, 1, 1, 1, 0]])


def network(sample=0, size=None, degree=DEGREE):
    names = tuple("ab"[: len(degree)])
    key = NetworkKey(sample, size)
    return NetworkRecord(key, "made up", 0, "", "", degree.shape[1], names, {"degree": degree})


def point(rate, chi, method="rat", on=None, arrays=(), **summary):
    on = on or network()
    values = {"method": method, "lambda": rate, "chi": chi, "chi_err": 0.1, "converged": True}
    values |= {"rho": rate / 2, "mean_active": 2.0, "mean_active_err": 0.01, "t_avg": 10.0}
    return Point(values | {"sample": on.key.sample} | summary, dict(arrays), on)


def source(command, points, **tables):
    networks = list({each.network.key: each.network for each in points}.values())
    return Source.of(Results(command, "", points, networks, tables))


def axes_of(name, *sources):
    return figure.compose(plan(sources, [Request(name)]), figure.Page()).axes[0]


def drawn(axes, role):
    return [line.get_xydata().tolist() for line in axes.lines if line.get_gid() == role]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def marks_of(name, *sources):
    return plan(sources, [Request(name)])[0].marks


def peak(rate, chi, **more):
    row = {"method": "rat", "lambda": rate, "lambda_err": 0.01, "chi": chi, "chi_err": 0.2}
    return row | {"edge": None, "resolved": True} | more


def test_a_curve_shows_its_errors_doubts_and_peaks():
    points = [point(0.1, 1), point(0.2, 4, converged=False), point(0.3, 2, chi_err=None)]
    peaks = [peak(0.19, 4.1), peak(0.25, 3, resolved=False), peak(0.3, 2, edge="upper")]
    axes = axes_of("chi", source("sweep", points, peaks=peaks))
    assert drawn(axes, "curve") == [[[0.1, 1], [0.2, 4], [0.3, 2]]]
    assert drawn(axes, "unconverged") == [[[0.2, 4]]]
    assert drawn(axes, "peak") == [[[0.19, 4.1]]]
    assert drawn(axes, "unresolved") == [[[0.25, 3]]]
    assert drawn(axes, "upper edge") == [[[0.3, 2]]]
    curve, peak_x, peak_y = (bars.get_segments() for bars in axes.collections[:3])
    np.testing.assert_allclose(curve, [[[0.1, 0.9], [0.1, 1.1]], [[0.2, 3.9], [0.2, 4.1]]])
    np.testing.assert_allclose(peak_x, [[[0.18, 4.1], [0.2, 4.1]]])
    np.testing.assert_allclose(peak_y, [[[0.19, 3.9], [0.19, 4.3]]])
    key = [text.get_text() for text in axes.figure.legends[0].get_texts()]
    assert key == ["peak", "peak, unresolved", "maximum at the upper edge", "not converged"]


@pytest.mark.parametrize(
    ("values", "scales"),
    [
        ({0.1: 1}, ("linear", "linear")),
        ({0.0: 0}, ("linear", "linear")),
        ({0.0: 1e-6, 0.1: 2, 0.2: 5}, ("linear", "linear")),
        ({0.0: 0, 0.001: 1, 0.2: 500}, ("symlog", "symlog")),
        ({0.001: 1, 0.1: None, 0.2: 500}, ("log", "log")),
    ],
)
def test_axes_hold_every_value_whatever_the_errors(values, scales):
    points = [point(rate, chi, chi_err=1e9) for rate, chi in values.items()]
    axes = axes_of("chi", source("sweep", points))
    assert (axes.get_xscale(), axes.get_yscale()) == scales
    known = np.array([pair for pair in values.items() if pair[1] is not None])
    for (low, high), column in zip((axes.get_xlim(), axes.get_ylim()), known.T, strict=True):
        assert low <= column.min() <= column.max() <= high < 1e5


def test_each_sample_has_its_own_curve_and_peak():
    points = [point(r, r + s, on=network(s)) for s in (0, 1) for r in (0.1, 0.2)]
    each = [peak(0.11, 1, sample=0), peak(0.19, 2, sample=1)]
    marks = marks_of("chi", source("sweep", points, peaks=[peak(0.15, 9)], sample_peaks=each))
    assert [(m.role, m.y.tolist(), m.faint) for m in marks] == [
        ("curve", [0.1, 0.2], False),
        ("peak", [1], False),
        ("curve", [1.1, 1.2], True),
        ("peak", [2], True),
    ]


def test_a_method_keeps_its_colour_and_series_differ_in_symbol():
    for methods in (["rbc"], ["sqs", "rbc"], ["hub", "rat", "rbc", "sqs", "uniform"]):
        found = looks(marks_of("chi", source("sweep", [point(0.1, 1, m) for m in methods])))
        assert {s.method: look.colour for s, look in found.items()} == {
            method: COLOURS[method] for method in methods
        }
        assert len({look.marker for look in found.values()}) == len(methods)
    sizes = [point(0.1, 1, m, network(0, n)) for n in (10, 20, 30) for m in ("rat", "sqs", "rbc")]
    assert len({look.marker for look in looks(marks_of("chi", source("fss", sizes))).values()}) == 9


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (None, "RAT, slope −0.500 ± 0.012"),
        (0.3, "RAT, exponent −0.500 ± 0.012,\nlimit 0.3000 ± 0.0020"),
    ],
)
def test_a_fit_passes_through_data_that_obey_it(limit, words):
    rates = {n: (limit or 0) + 2 / n**0.5 for n in (100, 400, 10_000)}
    scaling = [{"method": "rat", "vertices": n, "lambda": rate} for n, rate in rates.items()]
    fit = {"method": "rat", "quantity": "lambda_peak", "amplitude": 2, "exponent": -0.5}
    fit |= {"exponent_err": 0.012, "lambda_c": limit, "lambda_c_err": 0.002}
    fit["form"] = "finite_threshold" if limit else "power_law"
    study = source("fss", [point(0.1, 1)], scaling=scaling, fits=[fit], peaks=[peak(0.1, 1)])
    axes = axes_of("lambda_fit", study)
    ((first, *_, last),) = drawn(axes, "guide")
    assert drawn(axes, "symbols") == [[list(pair) for pair in rates.items()]]
    np.testing.assert_allclose([first, last], [[100, rates[100]], [10_000, rates[10_000]]])
    assert (axes.get_xscale(), axes.get_yscale(), legend(axes)) == ("log", "log", [words])


def test_panels_of_one_point():
    arrays = {
        "p_qs": np.array([0, 0.5, 0, 0.5]),
        "activity_time": np.array([[8.0, 4, 2, 1, 2, 0, 0]]),
        "n_a/time": np.array([1.0, 10, 100]),
        "n_a/value": np.array([7, 2.5, 1.9]),
    }
    run = source("run", [point(0.1, 1, arrays=arrays)])
    expected = {
        "p_qs": [([1, 2, 3], [0.5, np.nan, 0.5])],
        "activity": [([1, 2, 9], [0.1, 0.3, 0.8])],
        "n_a": [([1, 10, 100], [7, 2.5, 1.9]), ([1, 100], [2, 2])],
        "n_a_difference": [([1, 10, 100], [5, 0.5, 0.1]), ([1, 100], [0.01, 0.01])],
        "degree": [([0, 1, 2, 9], np.array([1, 3, 2, 1]) / 7)],
    }
    for name, lines in expected.items():
        for marks, line in zip(marks_of(name, run), lines, strict=True):
            np.testing.assert_allclose([marks.x, marks.y], line)
    assert plan([run], [Request("degree")])[0].callouts == [(9, 1 / 7, "k = 9")]


def test_a_long_distribution_is_binned_without_distortion():
    def density(n):
        return np.exp(-0.5 * ((n - 2e6) / 2e3) ** 2) * (abs(n - 2e6) < 8e3)

    run = source("run", [point(0.1, 1, arrays={"p_qs": density(np.arange(2_010_000))})])
    (marks,) = marks_of("p_qs", run)
    assert len(marks.x) <= 1000
    np.testing.assert_allclose(marks.y, density(marks.x), rtol=1e-3)


def test_layers_are_drawn_apart():
    layers = network(degree=np.array([[2, 1, 1], [1, 1, 0]]))
    arrays = {"activity_time": np.array([[5.0, 1, 3], [2, 4, 1]])}
    axes = axes_of("activity", source("run", [point(0.1, 1, on=layers, arrays=arrays)]))
    assert drawn(axes, "symbols") == [[[1, 0.2], [2, 0.5]], [[0, 0.1], [1, 0.3]]]
    assert legend(axes) == ["RAT, layer a, λ = 0.1", "RAT, layer b, λ = 0.1"]


def test_a_study_lends_the_point_at_its_peak_or_nearest_to_a_rate():
    points = [point(0.1, 9), point(0.2, 4), point(0.3, 2)]
    bare, peaked = source("sweep", points), source("sweep", points, peaks=[peak(0.22, 5)])
    assert bare.chosen_points() == points[:1]
    assert peaked.chosen_points() == points[1:2]
    assert replace(peaked, rates=(0.0, 0.28, 7.0)).chosen_points() == points[::2]


def test_numbers_in_words():
    assert [size_text(n) for n in (300, 10**4, 3 * 10**5, 4941)] == [
        "N = 300",
        "N = 10⁴",
        "N = 3×10⁵",
        "N = 4941",
    ]
    assert measured_text(-0.27123, None) == "−0.271"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    common = {"seed": 1, "steps": 2e5, "t_relax": 20, "precision": 0.5, "quiet": True}
    rates = {"lambda_": "0.6:2.4:7", "model": "cp", "jobs": 1, **common}
    qscli.run("star:n=20", lambda_=0.3, output=folder / "run.h5", **common)
    qscli.sweep("complete:n=20", method="rat,rbc", output=folder / "sweep.h5", **rates)
    qscli.fss("complete", sizes="20,30,40", output=folder / "fss.h5", **rates)
    with pytest.raises(SystemExit, match="0"):
        main(["network", "save", "star:n=20", "-o", str(folder / "star.h5")])
    (folder / "edges.txt").write_text("1 2\n2 3\n")
    return folder


@pytest.fixture
def plot(made, tmp_path, monkeypatch, capsys):
    """Runs qsim plot; gives its status, its standard error and the panels that it would write."""
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(*words, write=False):
        panels = []
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as end:
            if not write:
                patch.setattr(figure, "write", lambda given, *_: panels.extend(given))
            main(["plot", *words])
        return end.value.code, capsys.readouterr().err, panels

    return call


@pytest.mark.parametrize(
    ("words", "x_labels"),
    [
        ("run.h5", "n k t k"),
        ("sweep.h5", r"\lambda \lambda \lambda -"),
        ("sweep.h5 --yscale log,linear", r"\lambda \lambda"),
        ("fss.h5", r"\lambda \lambda N N N N"),
        ("star.h5", "k"),
        ("edges.txt --panel degree", "k"),
        ("sweep.h5 star.h5", r"\lambda \lambda k"),
        ("sweep.h5 fss.h5 --panel chi,p_qs --separate", r"\lambda n \lambda n"),
    ],
)
def test_panels_suit_the_files(plot, words, x_labels):
    status, _, panels = plot(*words.split())
    assert (status, [panel.x_label.strip("$") or "-" for panel in panels]) == (0, x_labels.split())


def test_every_panel_finds_its_data_in_a_real_file(plot):
    elsewhere = (*COLLAPSES, *OF_STATES, *OF_OUTBREAKS, "bistable", "phase", "period")
    names = [name for name in PANELS if name not in elsewhere]
    _, _, panels = plot("fss.h5", "--panel", ",".join(names))
    results, by_name = qscli.load("fss.h5"), dict(zip(names, panels, strict=True))
    for name in ("chi", "rho", "ipr"):
        curves = [marks for marks in by_name[name].marks if marks.role == "curve"]
        np.testing.assert_array_equal(np.concatenate([m.y for m in curves]), results[name])
    stars = [m.x[0] for m in by_name["chi"].marks if m.role in ("peak", "unresolved")]
    symbols, line = by_name["lambda_fit"].marks
    assert stars == symbols.y.tolist() == [row["lambda"] for row in results.peaks]
    np.testing.assert_allclose(np.interp(symbols.x, line.x, line.y), symbols.y, rtol=0.05)


def test_options_choose_files_methods_titles_and_scales(plot):
    words = "sweep.h5 fss.h5 --panel chi:1 --panel rho --method rbc,rat --yscale log,auto"
    _, _, (chi, rho) = plot(*words.split(), "--title", "One", "--title", "Two")
    assert {(m.series.label, m.series.method) for m in chi.marks} == {("", "rat"), ("", "rbc")}
    assert {m.series.label for m in rho.marks} == {"sweep", "fss"}
    assert [(p.title, p.y_scale) for p in (chi, rho)] == [("One", "log"), ("Two", "auto")]
    words = "sweep.h5 fss.h5 --panel chi --separate --label A --label B --method rat"
    _, _, panels = plot(*words.split())
    assert [panel.title for panel in panels] == ["A", "B"]
    assert {m.series.method for panel in panels for m in panel.marks} == {"rat"}


def test_unfinished_work_says_so(made):
    results = replace(qscli.load(made / "sweep.h5"), finished=False, tables={})
    assert [panel.title for panel in plan([Source.of(results)])] == ["unfinished"] * 2
    (panel,) = plan([Source.of(replace(results, points=[]))])
    assert panel.marks[0].x.tolist() == [19]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.h5", "absent.h5"),
        ("edges.txt", "edges.txt"),
        ("run.h5 -o a.jpg", ".png, .pdf or .svg"),
        ("run.h5 -o no/a.png", "folder does not exist"),
        ("run.h5 --panel chii", "did you mean chi"),
        ("run.h5 --panel chi:2", "from 1 to 1"),
        ("run.h5 run.h5 --panel chi:1,2", "chi:1+2"),
        ("sweep.h5 --panel rho_fit", "qsim fss"),
        ("star.h5 --panel chi", "no finished point"),
        ("run.h5 --label a --label b", "one for each"),
        ("run.h5 --title a --title b", "each of 4 panels"),
        ("sweep.h5 --method hub", "--method hub"),
        ("sweep.h5 --sample 1", "--sample 1"),
        ("sweep.h5 --lambda 1", "--lambda applies only"),
        ("run.h5 --size 7", "as 7x5"),
        ("run.h5 --dpi 1e6", "--dpi"),
        ("run.h5 --columns 0", "at least 1"),
    ],
)
def test_bad_input_gets_one_message(plot, words, message):
    status, said, _ = plot(*words.split())
    assert status == 2 and message in said and said.count("\n") == 1


def test_text_stays_text(plot, tmp_path):
    label, title = r"_$\nosuch$ <b>", "$5 and ${"
    words = ["sweep.h5", "run.h5", "--panel", "chi", "--label", label, "--label", "\x1b[0m"]
    assert plot(*words, "--title", title, "-o", "a.SVG", write=True)[:2] == (0, "")
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    texts = {node.text.strip() for node in ElementTree.parse("a.SVG", parser).iter() if node.text}
    assert {title, r"_$\nosuch$ &lt;b&gt;, RBC", r"\x1b[0m, RAT"} <= texts


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_a_picture_is_repeatable_and_survives_a_failed_write(tmp_path, monkeypatch, kind, start):
    results, path = Results("run", "", [], [network()]), tmp_path / f"a.{kind}"
    draw(results, path)
    before = path.read_bytes()
    draw(results, path)
    assert before.startswith(start) and path.read_bytes() == before

    def full_disk(_, temporary, **__):
        temporary.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(figure.Figure, "savefig", full_disk)
    with pytest.raises(QsimError, match="no space"):
        draw(results, path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_plot_flag_of_a_simulation(tmp_path):
    path = tmp_path / "a.svg"
    qscli.run("star:n=2", lambda_=0, method="rbc", seed=1, quiet=True, plot=path)
    assert "RBC, λ = 0" in path.read_text(encoding="utf-8")


def test_an_axis_that_a_legend_has_stretched_keeps_numbers_beside_the_values():
    axes, rates = Figure().add_subplot(), np.array([0.16, 0.07, 0.026])
    marks = Marks(Series("rat", 0, ""), "symbols", np.array([1e3, 1e4, 1e5]), rates)
    draw_panel(axes, Panel("N", "rate", [marks], "log", "log"))
    axes.set_ylim(top=0.85)
    assert [tick for tick in axes.get_yticks() if 0.026 < tick < 0.16] == pytest.approx([0.05, 0.1])
