"""Critical points: of made-up data with known exponents, and of the complete graph."""

import numpy as np
import pytest

import qscli
from qscli.analysis import collapse as fitting
from qscli.analysis.collapse import NoCollapse, collapse
from qscli.analysis.crossings import Size, crossings
from qscli.plots.plan import plan
from qscli.plots.sources import Source
from tests.command import files, in_empty_folder, qsim  # noqa: F401

TRUE = {"lambda_c": 2.0, "nu": 1.25, "beta_over_nu": 0.3, "z": 1.5}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(fitting, "_DRAWS", 20)


def made_up(vertices, rng, correction=0.0, threshold=2.0, samples=1, places=None):
    """The correction fades with another power than the fit assumes."""
    places = np.linspace(-1, 1, 7) if places is None else np.array(places)
    rate = np.tile(threshold * (1 + places * vertices**-0.8), samples)
    x = (rate / threshold - 1) * vertices**0.8
    x += np.repeat(rng.normal(0, 0.05 * (samples > 1), samples), len(places))
    log_size, fading = np.log(vertices), correction * (vertices / 20) ** -0.75
    log = np.column_stack(
        [
            -1.5 - 0.9 * x - 0.1 * x**2 - fading,
            0.35 * np.tanh(x) - 0.3 * log_size + fading,
            x + 0.2 * x**2 + 1.5 * log_size + 2 * fading,
        ]
    )
    error = np.ones_like(log) * [0.005, 0.002, 0.02]
    order = np.argsort(rate, kind="stable")
    columns = rate, np.repeat(range(samples), len(places)), log + rng.normal(0, error), error
    mixing = np.array([np.eye(3)] * len(rate))
    return Size(vertices, *(column[order] for column in columns), mixing)


def fitted(sizes):
    return collapse(sizes, crossings(sizes))


@pytest.mark.parametrize(
    ("vertices", "options"),
    [
        ((20, 60, 180), {}),
        ((20, 40, 80, 160, 320), {"correction": 0.05}),
        ((20, 60, 180), {"samples": 6}),
    ],
)
@pytest.mark.long
def test_errors_cover_the_true_exponents(vertices, options):
    misses = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        values = fitted([made_up(size, rng, **options) for size in vertices]).values
        misses.append(
            [(values[name] - true) / values[f"{name}_err"] for name, true in TRUE.items()]
        )
    assert np.abs(misses).max() < 3.5 and 0.2 < np.sqrt(np.mean(np.square(misses))) < 1.3


def test_a_smallest_size_that_is_out_of_line_widens_the_errors():
    rng = np.random.default_rng(1)
    sizes = [made_up(size, rng) for size in (20, 40, 80, 160)]
    clean = fitted(sizes).values
    sizes[0].log[:, 1] += 0.03
    bent = fitted(sizes).values
    miss = abs(bent["beta_over_nu"] - 0.3)
    assert 1.5 * clean["beta_over_nu_err"] < miss < 2 * bent["beta_over_nu_err"]


def test_no_fit_is_made_of_what_does_not_collapse():
    rng = np.random.default_rng(1)
    wide = np.linspace(-6, 6, 49)
    drifting = [made_up(n, rng, threshold=2 * (n / 20) ** -0.12, places=wide) for n in (20, 40, 80)]
    with pytest.raises(NoCollapse, match="vanishes"):
        fitted(drifting)
    sizes = [made_up(size, rng) for size in (20, 60, 180)]
    sizes[1].log[:, 1] += 0.4
    with pytest.raises(NoCollapse, match="do not collapse"):
        fitted(sizes)
    sizes[1] = made_up(60, rng, places=[-0.5, 0.5])
    with pytest.raises(
        NoCollapse, match="N = 60 has too few rates near the crossing; add --lambda"
    ):
        fitted(sizes)


CP = "--model cp --precision 0.02 --seed 1 --quiet"


def check_mean_field(critical):
    for name, true in {"lambda_c": 1, "nu": 2, "beta_over_nu": 0.5, "z": 0.5}.items():
        miss, error = abs(critical[name] - true), critical[f"{name}_err"]
        assert miss < min(3 * error, 0.25 * true) and error < 0.3 * true, critical


@pytest.mark.long
def test_the_search_finds_the_critical_point_of_the_complete_graph():
    line = f"fss --network complete: --sizes 100,400,1600 --critical {CP} -o out.h5"
    document = qsim(f"{line} --json").json()
    check_mean_field(document["critical"])
    assert document["critical"]["method"] == "sqs" and len(document["crossings"]) == 2
    before = files()
    assert qsim(f"{line} --json").json() == document and files() == before
    assert qsim("show out.h5 --json").json() == document
    crossing, *collapses = plan([Source.of(qscli.load("out.h5"))])
    assert crossing.overlays[0].x[0] == document["critical"]["lambda_c"] and len(collapses) == 3
    assert qsim("plot out.h5 -o out.svg").status == 0


@pytest.mark.long
def test_stored_sweeps_collapse_too():
    for size in (100, 400, 1600):
        reach = 1.8 / size**0.5
        rates = f"{1 - reach:.3f}:{1 + reach:.3f}:7"
        qsim(f"sweep --network complete:n={size} --lambda {rates} --method sqs {CP} -o {size}.h5")
    outcome = qsim("fss 100.h5 400.h5 1600.h5 --critical --json")
    check_mean_field(outcome.json()["critical"])
    assert outcome.err == ""


def test_a_vanishing_threshold_is_not_fitted():
    line = "fss --network complete: --sizes 20,40,80 --critical --precision 0.05 --seed 1"
    outcome = qsim(f"{line} --json --plot out.svg")
    critical = outcome.json()["critical"]
    assert not critical["collapse"] and all(critical[name] is None for name in TRUE)
    assert "vanishes" in critical["reason"] and "no critical point is given" in outcome.err


@pytest.mark.parametrize(
    ("options", "cause"), [("--lambda 1", "three or more rates"), ("--peak first", "--critical")]
)
def test_options_that_do_not_suit_it_are_refused(options, cause):
    assert cause in qsim(f"fss --network complete: --sizes 9,10,11 --critical {options}").error()
