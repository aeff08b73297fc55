"""Contact lists: reading them, their threshold, and simulations against the master equation."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import qscli
from tests.command import in_empty_folder, numbers, qsim  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
# Four vertices, a busy day of three slots, and a night of five.
ROWS = [(0, 0, 1), (0, 2, 3), (2, 1, 2), (2, 0, 2), (4, 0, 3), (4, 1, 3), (4, 0, 1)]
STEP, PERIOD, MU = 2, 16, 0.25
LIST = "--network list.txt --temporal --time-column 1"


def write(rows, line="{0} {1} {2}", header="", name="list.txt"):
    Path(name).write_text(header + "".join(line.format(*row) + "\n" for row in rows))
    return name


def adjacency(time, weights=None, directed=False):
    matrix = np.zeros((4, 4))
    for (start, u, v), weight in zip(ROWS, weights or [1] * len(ROWS), strict=True):
        matrix[u, v] += weight * (start <= time < start + STEP)
    return matrix if directed else matrix + matrix.T


def exact(rate, method, pieces=160, **kind):
    """The periodic state of the master equation, averaged evenly over the phase."""
    states = np.array(list(itertools.product((0, 1), repeat=4)))[1:]
    n, steps = states.sum(axis=1), []
    for time in (np.arange(pieces) + 0.5) * PERIOD / pieces:
        flips = np.where(states, MU, rate * states @ adjacency(time, **kind))
        apart = states[:, None] != states
        moves = (apart * flips[:, None]).sum(axis=2) * (apart.sum(axis=2) == 1)
        out = flips.sum(axis=1) if method == "sqs" else moves.sum(axis=1)
        steps.append(expm((moves - np.diag(out)) * PERIOD / pieces))
    state, seen = np.ones(len(n)), []
    for step in steps * 60:
        state = state @ step
        state /= state.sum()
        seen.append(state)
    seen = np.array(seen[-pieces:])
    mean, variance = (seen @ n).mean(), (seen @ n**2 - (seen @ n) ** 2).mean()
    lifespan = 1 / (MU * (seen @ (n == 1)).mean())
    return {"mean_active": mean, "chi": variance / mean, "lifespan": lifespan}


def assert_right(point, right):
    assert point["converged"]
    for name, value in right.items():
        assert point[name] == pytest.approx(value, abs=4 * point[f"{name}_err"]), name


def run(network, rate, **options):
    options = {"temporal": True, "time_column": 1, "seed": 1, "jobs": 1, "quiet": True} | options
    return qscli.run(network, lambda_=rate, **options)


@pytest.mark.parametrize("method", ["sqs", "rbc"])
def test_a_night_that_few_copies_survive_biases_nothing(method):
    options = {"mu": MU, "period": PERIOD, "method": method, "precision": 0.02}
    (point,) = run(write(ROWS), 0.8, **options)
    assert_right(point, exact(0.8, method))
    assert point["engine"] == "queue"
    assert np.nanmean(point["period/mean_active"]) == pytest.approx(point["mean_active"], rel=0.02)


def test_weights_and_directions():
    weights = [2, 0.5, 1, 3, 1, 0.25, 1.5]
    rows = [(*row, weight) for row, weight in zip(ROWS, weights, strict=True)]
    options = {"columns": "2,3,4", "weighted": True, "directed": True, "component": "all"}
    name = write(rows, "{0} {1} {2} {3}")
    (point,) = run(name, 1.0, mu=MU, period=PERIOD, method="rbc", precision=0.02, **options)
    assert_right(point, exact(1.0, "rbc", weights=weights, directed=True))


@pytest.mark.parametrize("model", ["sis", "sirs", "cp"])
def test_contacts_that_never_change_give_the_static_values(model):
    edges = [row[1:] for row in ROWS[:5]]
    options = {"model": model, "method": "uniform", "precision": 0.02}
    options |= {"alpha": 2} if model == "sirs" else {}
    (static,) = qscli.run(np.array(edges), lambda_=1.2, quiet=True, seed=1, **options)
    (timed,) = run(write((time, *edge) for time in (7, 8) for edge in edges), 1.2, **options)
    for name in ("mean_active", "chi", "lifespan"):
        error = np.hypot(static[f"{name}_err"], timed[f"{name}_err"])
        assert timed[name] == pytest.approx(static[name], abs=4 * error)


def test_the_threshold_is_that_of_the_product_of_the_slots():
    def growth(rate):
        slots = (rate * adjacency(time) - MU * np.eye(4) for time in range(0, PERIOD, STEP))
        product = np.linalg.multi_dot([expm(slot * STEP) for slot in slots])
        return np.log(np.abs(np.linalg.eigvals(product)).max())

    write(ROWS)
    found = qsim(f"theory {LIST} --mu {MU} --period {PERIOD} --theory qmf --json").json()
    assert found["thresholds"]["qmf"] == pytest.approx(brentq(growth, 0.01, 5), rel=1e-6)


LONG = [(1000 + 20 * (at // 3), at % 7, (at % 7 + 1 + at % 5) % 7) for at in range(90)]
DATES = [(np.datetime64("2024-03-31T00:55:00") + time, u, v) for time, u, v in LONG]


@pytest.mark.parametrize(
    ("rows", "line", "header"),
    [
        (LONG, "{0} {1} {2}", ""),
        (LONG, "{1}\t{2}\t{0}", ""),
        (LONG, "{0} {1} {2} 1A 2B", ""),
        (LONG, "{1},{2},{0},x\r", "\ufeffsource,target,timestamp,room\r\n"),
        (LONG[::-1] * 2, "{0};{1};{2}", "t;i;j\n"),
        (DATES, "{0},v{1},v{2}", ""),
        (DATES, '{1},{2},"{0}Z"', "from,to,when\n"),
        ([(*str(row[0]).split("T"), *row[1:]) for row in DATES], "{0} {1} {2} {3}", ""),
    ],
)
def test_the_usual_layouts_read_alike(rows, line, header):
    found = qsim(f"network info {write(rows, line, header)} --temporal --json").json()
    names = ("vertices", "contacts", "resolution", "period")
    assert [found[name] for name in names] == [7, 90, 20, 600]


def test_times_with_decimals_have_a_common_step():
    write((f"{time / 200:.1f}", u, v) for time, u, v in LONG)
    found = qsim("network info list.txt --temporal --json").json()
    assert (found["resolution"], found["period"]) == (0.1, 3)


def test_three_columns_that_look_alike_get_a_question():
    write(itertools.permutations(range(4), 3))
    refused = qsim("network info list.txt --temporal")
    assert refused.status == 2 and "--time-column 3" in refused.err
    assert qsim("network info list.txt --temporal --time-column 3 --json").json()["period"] == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--period 5", "shorter than the list"),
        ("--period 1e5", "give --mu per unit of its time"),
        ("--method rat", "the phase of the list"),
        ("--engine replicas", "use --engine queue"),
        ("--model critical-mass", "does not apply to groups"),
        ("--transmission-time fixed", "does not apply to a contact list"),
    ],
)
def test_what_is_not_served_is_refused(options, message):
    write(ROWS)
    assert message in qsim(f"run {LIST} --lambda 1 --quiet {options}").error()


@pytest.mark.parametrize("limit", [10, 1000, 10**5])
def test_a_limit_may_end_a_run_at_any_stage(limit):
    (point,) = run(write(ROWS), 5, mu=MU, max_events=limit)
    assert not point["converged"] and 1 <= point["mean_active"] <= 4


def test_a_time_that_cannot_be_read_is_named():
    write([*LONG[:40], ("noon", 1, 2), *LONG[40:]])
    assert "line 41" in qsim(f"run {LIST} --lambda 1 --quiet").error()


def test_a_saved_list_gives_the_same_numbers():
    write(ROWS)
    assert qsim("network save list.txt --temporal --time-column 1 -o list.h5").status == 0
    options = {"mu": MU, "precision": 0.1}
    saved = run("list.h5", 0.8, time_column=None, **options)
    assert numbers(saved) == numbers(run("list.txt", 0.8, **options))
    assert "give --temporal" in qsim("run --network list.h5 --lambda 1 --quiet").error()


@pytest.mark.long
def test_a_study_varies_mu_and_draws_the_period():
    write(ROWS)
    line = f"sweep {LIST} --lambda 0.5,1 --vary mu=0.2,0.4 --precision 0.1 --seed 1 -o s.h5"
    assert qsim(line).status == 0
    slow, fast = (point for point in qscli.load("s.h5") if point["lambda"] == 1)
    assert slow["mean_active"] > fast["mean_active"]
    assert qsim("plot s.h5 --panel period -o p.svg").status == 0
    assert "time / period" in Path("p.svg").read_text()


def test_an_outbreak_follows_the_order_of_the_contacts():
    """Along 0-1, 1-2 and 2-3, vertex 0 reaches all before the long night, but 3 does not."""
    write((time, time, time + 1) for time in range(3))
    line = f"outbreak {LIST} --lambda 50 --mu 1e-5 --period 1e8 --runs 50 --seed 1 --quiet"
    for start, reached in ((0, 4), (3, 2)):
        assert qsim(f"{line} --start {start} --coverage 1 -o {start}.h5").status == 0
        (point,) = qscli.load(f"{start}.h5")
        assert point["endemic"] == (reached == 4)


def test_the_real_lists(shared):
    folder = shared / "networks/temporal"
    for row in (folder / "expected.tsv").read_text().splitlines()[1:]:
        name, *counts, mu, threshold = row.split("\t")[:7]
        found = qsim(f"network info {folder / name} --temporal --quick --json").json()
        names = ("vertices", "contacts", "resolution", "period")
        assert [found[name] for name in names] == list(map(int, counts))
        found = qsim(f"theory --network {folder / name} --temporal --mu {mu} --theory qmf --json")
        assert found.json()["thresholds"]["qmf"] == pytest.approx(float(threshold), 1e-5)
