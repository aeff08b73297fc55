"""qsim run and qsim show, and what they print."""

import csv
import io
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import qscli
from qscli.cli import SUBCOMMANDS
from qscli.reports.blocks import with_error
from qscli.types.estimates import REPORTED
from tests.command import QUICK, RING, finish, in_empty_folder, numbers, qsim, start  # noqa: F401

HUB = "=1+1"
STAR = "".join(f"{HUB} {leaf}\n" for leaf in ("[red]a", "@b", "c", "-4", "São"))


def table(line):
    outcome = qsim(f"show {line} --csv")
    assert outcome.status == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


@pytest.fixture
def star():
    Path("star.txt").write_text(STAR, encoding="utf-8")
    return qsim("run --network star.txt --lambda 0.5 --t-relax 10 --t-avg 1e4 --seed 1 -o star.h5")


def test_help_imports_nothing_heavy():
    code = "import sys, qscli.cli as c; c.qsim(['-h'], standalone_mode=False); print(*sys.modules)"
    root = Path(qscli.__file__).parents[1]
    words = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=root).split()
    assert set(SUBCOMMANDS) <= set(words)
    assert not {"numpy", "h5py", "pydantic", "rich", "yaml"} & set(words)


def test_help_version_and_usage_errors():
    for command in ("", "run", "show"):
        assert "Example" in qsim(f"{command} --help").out
    assert qsim("--version").out == f"qsim {qscli.__version__}\n"
    assert "Did you mean sweep?" in qsim("swep").error()
    assert "FILE" in qsim("show").error()


def test_completion_offers_choices(monkeypatch):
    monkeypatch.setenv("_QSIM_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", "qsim run --method r")
    monkeypatch.setenv("COMP_CWORD", "3")
    assert finish(start("")).out.split() == ["plain,rat", "plain,rbc"]


def test_json_of_two_vertices_has_the_exact_answer():
    # Reflecting at n = 1, the chain has P(2) / P(1) = lambda / 2.
    line = "run --network complete:n=2 --lambda 1 --method rbc --t-relax 10 --t-avg 1e6 --seed 5"
    result = qsim(f"{line} --json").json()
    assert result["mean_active"] == pytest.approx(4 / 3, abs=4 * result["mean_active_err"])
    assert (result["method"], result["lambda"], result["seed"], result["sites"]) == ("rbc", 1, 5, 2)
    assert {"t_relax", "t_avg", "events", "seconds", "converged"} <= set(result)
    assert all(name in result and f"{name}_err" in result for name in REPORTED)


def test_a_drawn_seed_is_printed_and_gives_the_same_numbers():
    first = qsim(f"{QUICK} --json")
    seed = first.json()["seed"]
    assert f"seed {seed}\n" in first.err
    assert seed < 2**53
    assert qsim(f"{QUICK} --json --seed {seed}").json()["chi"] == first.json()["chi"]
    assert qsim(f"{QUICK} --json").json()["chi"] != first.json()["chi"]


def test_quiet_keeps_only_warnings():
    lines = qsim(f"{QUICK} --quiet").err.splitlines()
    assert lines
    assert all(line.startswith("warning: ") for line in lines)


def test_summary_names_the_most_active_vertex(star):
    assert star.out.split("Most active vertices\n")[1].splitlines()[1].split()[:2] == [HUB, "5"]
    assert qsim("show star.h5").out == star.out
    assert qsim("show star.h5 --json").json()["most_active"][0]["label"] == HUB


def test_multiplex_reports_its_layers():
    line = f"{QUICK} --network complete:n=30 --eta-ratio 0.01 --lambda 0.2 --seed 1 -o m.h5"
    assert "Activity by layer" in qsim(line).out
    result = qsim(f"{line} --json").json()
    ring, complete = (layer["share"] for layer in result["layers"])
    assert (result["eta"], ring + complete) == (0.002, pytest.approx(1))
    assert complete > 0.9
    assert table("m.h5 --table activity")[0]["degree_2"] == "29"


def test_exports_agree_with_the_summary(star):
    (row,) = table("star.h5")
    mean = sum(int(r["n"]) * float(r["p_qs"]) for r in table("star.h5 --table p_qs"))
    activity = table("star.h5 --table activity")
    assert mean == pytest.approx(float(row["mean_active_plain"]))
    assert sum(float(r["activity"]) for r in activity) == pytest.approx(mean, rel=0.03)
    assert {r["label"] for r in activity} == {"'=1+1", "[red]a", "'@b", "c", "-4", "São"}
    times = [r["time"] for r in qsim("show star.h5 --table n_a --json").json()]
    assert len(times) > 10
    assert times == sorted(times)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--table pqs", "did you mean p_qs"),
        ("--table peaks", "no peaks"),
        ("--point 1", "numbered from 0"),
        ("--csv --json", "exclude"),
    ],
)
def test_show_refuses(star, flags, message):
    assert message in qsim(f"show star.h5 {flags}").error()


def test_layout_in_plain_h5py(star):
    with h5py.File("star.h5") as file:
        assert (file.attrs["format_version"], file.attrs["qsim_version"]) == (5, qscli.__version__)
        assert {dataset.shape for dataset in file["summary"].values()} == {(1,)}
        assert file["networks/0/labels"].asstr()[0] == HUB
        assert file["networks/0/degree"][:].tolist() == [[5, 1, 1, 1, 1, 1]]
        assert len(file["networks/0"].attrs["checksum"]) == 64
        assert file["points/0/activity_time"].shape == (1, 6)
        assert file["points/0/activity_time"].compression == "gzip"
        assert np.sum(file["points/0/p_qs"]) == pytest.approx(1)
        assert len(file["points/0/blocks"]) > 0


@pytest.mark.parametrize(
    "flags",
    [
        "--network ucm:n=200,gamma=2.5 --lambda 0.05 --precision 0.1",
        f"--network {RING} --lambda 1e-5 --method sqs --n-conf 7 --p-rep 1 --max-events 1e4",
        f"--network {RING} --lambda 2 --model sirs --alpha 0.3 --mu 2 --t-relax 0 --steps 1e4",
    ],
)
def test_the_stored_configuration_makes_the_file_again(flags):
    assert qsim(f"run {flags} -o a.h5").status == 0
    Path("a.yaml").write_text(qsim("show a.h5 --config").out)
    assert qsim("run --config a.yaml -o b.h5").status == 0
    assert numbers(qscli.load("a.h5")) == numbers(qscli.load("b.h5"))
    assert qscli.load("b.h5").config == Path("a.yaml").read_text()


def test_network_on_standard_input():
    line = "run --network - --lambda 1 --t-relax 1 --t-avg 100 --json"
    assert finish(start(line, stdin=subprocess.PIPE), "1 2\n2 3\n").json()["sites"] == 3


def test_a_closed_pipe_is_quiet(star):
    process = start("show star.h5 --csv")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


def test_a_bar_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    process = start(f"{QUICK} --t-avg 1e12", stderr=theirs)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while b" left" not in shown.replace(b"time left", b""):
            shown += os.read(ours, 4096)
    process.terminate()
    assert finish(process).status == 143
    os.close(ours)
    assert b"\x1b[" in shown
    assert b"averaging" in shown


def test_lack_of_memory_is_one_line(monkeypatch):
    def exhausted(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("qscli.studies.executor.EngineRun", exhausted)
    assert "not enough memory" in qsim(f"{QUICK} --quiet").error(status=1)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (4.31234, 0.0213, "4.312 +/- 0.021"),
        (12345.6, 120.0, "12346 +/- 120"),
        (1.2345e-6, 2.1e-8, "1.234e-06 +/- 2.1e-08"),
        (1.0, 0.0, "1"),
        (None, None, "-"),
    ],
)
def test_rounding_to_the_error(value, error, text):
    assert with_error(value, error) == text


def test_labels_come_back_from_csv_as_they_were():
    labels = ["a\u00a0b", "\u0645\u06cc\u200c\u0631", "\u5c71\u3000\u7530", "e\u00adf", "=1+1"]
    Path("edges.csv").write_text("".join(f"hub,{label}\n" for label in labels), encoding="utf-8")
    qsim("run --network edges.csv --lambda 1 --t-relax 1 --t-avg 100 -o out.h5")
    rows = csv.DictReader(io.StringIO(qsim("show out.h5 --table activity --csv").out))
    assert {row["label"] for row in rows} == {"hub", *labels[:-1], "'=1+1"}


@pytest.mark.long
def test_file_names_need_not_be_utf_8():
    edges, saved, output, config, plot = (
        os.fsdecode(b"caf\xe9." + ending) for ending in (b"txt", b"net.h5", b"h5", b"yaml", b"svg")
    )
    try:
        Path(edges).write_text("1 2\n2 3\n")
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    Path(config).write_text("lambda: 1\nt-relax: 1\nt-avg: 100\n")
    run = f"run --network {edges} --config {config} -o {output} --plot {plot}"
    for line in [
        f"network save {edges} -o {saved}",
        f"network info {saved}",
        run,
        f"{run} --json",
        f"show {output} --config",
        f"plot {output} -o {plot}",
    ]:
        process = start(line, errors="replace", env={"PYTHONIOENCODING": "utf-8"})
        outcome = finish(process)
        assert outcome.status == 0, (line, outcome.err)
