"""Against the exact values, the paper's own program, and the limits that RAT must reach."""

import numpy as np
import pytest
import scipy.stats

from qscli.storage.network_loading import load_network
from tests import test_strains
from tests.oracle import Exact
from tests.reference import rows_of
from tests.test_general import CASES as GENERAL
from tests.tiny import CASES, misses, network_of, reference_cases, simulate
from verification.test_slow_regions import misses_of
from verification.test_subcritical import long_run


def paper_network(shared, name):
    return load_network([shared / "networks" / "paper" / name])


def column(runs, name):
    return np.array([run[name] for run in runs])


@pytest.mark.parametrize("index", range(7))
def test_every_reference_case_and_method(shared, index):
    case, expected = list(reference_cases(shared))[index]
    for method, values in expected.items():
        case.check(method, Exact(**values), time=2e7 if method == "sqs" else 2e6)


@pytest.mark.parametrize("case", [*CASES.values(), *GENERAL.values()])
def test_the_loop_has_no_bias_down_to_parts_in_ten_thousand(case):
    exact, summary = case.exact("uniform"), case.simulate("uniform", t_relax=100, t_avg=2e7).summary
    for key in ("mean_active", "mean_active_plain", "chi", "chi_plain", "lifespan"):
        assert (
            abs(summary[key] - getattr(exact, key.removesuffix("_plain")))
            < 4 * summary[f"{key}_err"]
        )
        assert summary[f"{key}_err"] < 6e-4 * summary[key]


def whole_history(shared, row, seeds):
    network = paper_network(shared, row["network"])
    times = {name: float(row[name]) for name in ("t_relax", "t_avg")} | {"estimator": "plain"}
    return [
        simulate(network, float(row["lambda"]), seed, rat_history="full", **times).summary
        for seed in range(seeds)
    ]


def compare_whole_history(shared, row):
    runs, their_seeds = whole_history(shared, row, 8), 4
    freedom = 7 + their_seeds - 1
    for name in ("mean_active", "chi"):
        # Both programs follow one protocol, so their seeds scatter alike.
        ours, theirs = column(runs, name), float(row[name])
        squares = (their_seeds - 1) * their_seeds * float(row[f"{name}_err"]) ** 2
        variance = (7 * ours.var(ddof=1) + squares) / freedom
        deviation = (ours.mean() - theirs) / np.sqrt(variance * (1 / 8 + 1 / their_seeds))
        print(row["network"], row["lambda"], name, theirs, end=" ")
        print(f"{ours.mean():.3f} +/- {scipy.stats.sem(ours):.3f}, t = {deviation:.1f}")
        assert abs(deviation) < scipy.stats.t.isf(0.002, freedom)


def authors_rows(shared):
    return rows_of(shared / "reference/authors-rat.tsv")


BIASED = pytest.mark.xfail(
    strict=True,
    reason="the authors' time step mixes the states before and after an event, which shows at "
    "small n; see docs/validation.md",
)


@pytest.mark.parametrize("index", [pytest.param(0, marks=BIASED), *range(1, 6)])
def test_the_whole_history_matches_the_authors_program(shared, index):
    compare_whole_history(shared, authors_rows(shared)[index])


# <n> and chi from that program for each of those rows, as means over 12 seeds, with its time step
# set to 1 / (total rate after the event) and no other change.
WITH_THE_PAPERS_STEP = [
    (4.8528, 4.2197),
    (40.2074, 23.553),
    (545.997, 5.5442),
    (16.3023, 7.6613),
    (52.9706, 8.7649),
    (539.016, 10.813),
]


def test_all_rows_together_match_that_program_with_the_papers_time_step(shared):
    """Hotelling's test of both values in each row, and Fisher's combination of the rows. Both
    programs follow one protocol, so their seeds scatter alike."""
    seeds, chances = 24, []
    for row, theirs in zip(authors_rows(shared), WITH_THE_PAPERS_STEP, strict=True):
        runs = whole_history(shared, row, seeds)
        ours = np.array([column(runs, name) for name in ("mean_active", "chi")])
        miss = ours.mean(axis=1) - theirs
        square = miss @ np.linalg.solve(np.cov(ours) * (1 / seeds + 1 / 12), miss)
        chances.append(scipy.stats.f.sf(square * (seeds - 2) / (2 * seeds - 2), 2, seeds - 2))
        print(row["network"], row["lambda"], ours.mean(axis=1), scipy.stats.sem(ours, axis=1))
    joint = scipy.stats.combine_pvalues(chances).pvalue
    print("p of each row", np.round(chances, 3), "and of all", joint)
    assert joint > 0.01


@pytest.mark.parametrize(
    ("name", "rate", "limit"), [("out.opsahl-powergrid", 0.15, 4.31), ("CA-GrQc.txt", 0.015, 2.43)]
)
def test_ten_seeds_of_the_window_agree(shared, name, rate, limit):
    """The errors cover the scatter and the distance from a long run. They are not inflated beyond
    the allowance for the start, which is common to all seeds and so does not scatter."""
    network = paper_network(shared, name)
    right, results = long_run(network, rate), [simulate(network, rate, seed) for seed in range(10)]
    runs = [own.summary for own in results]
    noises = [
        dict(zip(("mean_active", "chi"), own.arrays["errors/noise"], strict=True))
        for own in results
    ]
    assert column(runs, "converged").all()
    assert np.abs(column(runs, "mean_active") / limit - 1).max() < 0.03
    assert np.abs([misses_of(run, right) for run in runs]).max() < 3
    for key in ("mean_active", "chi"):
        values = column(runs, key)
        whole, noise = (
            (((values - np.average(values, weights=errors**-2)) / errors) ** 2).sum()
            for errors in (column(runs, f"{key}_err"), column(noises, key))
        )
        print(name, key, f"chi-square {whole:.1f} for 9, and {noise:.1f} without the allowance")
        assert scipy.stats.chi2.sf(whole, 9) > 0.002 and scipy.stats.chi2.sf(noise, 9) < 0.998


@pytest.mark.parametrize("engine", ["events", "replicas"])
@pytest.mark.parametrize("method", ["sqs", "rbc"])
@pytest.mark.parametrize("index", [0, 1])
def test_strains_at_a_fine_precision(shared, index, method, engine):
    entry = test_strains.reference_cases(shared)[index]
    network = network_of(entry["vertices"], entry["edges"])
    options = {"model": entry["model"], "method": method, "engine": engine, "precision": 0.003}
    runs = [simulate(network, entry["lambda"], seed, **options).summary for seed in range(4)]
    missed = np.array([misses(runs, *each) for each in entry["expected"][method].items()])
    print(engine, method, missed.round(1).tolist())
    assert all(run["converged"] for run in runs) and np.abs(missed).max() < 4
