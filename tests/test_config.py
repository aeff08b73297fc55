"""Flags and YAML as users write them."""

import random
import re
from pathlib import Path

import pytest

from qscli import InputError
from qscli.config.options import COMMANDS, RANGES, options_of
from qscli.config.resolve import resolve
from qscli.config.spec import Spec
from tests.command import RING, files, in_empty_folder, qsim  # noqa: F401

BASE = f"network: {RING}\nlambda: 0.5\n"


def from_yaml(text, command="run", **flags):
    Path("c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return resolve(command, {"config": "c.yaml", **flags})


def test_every_option_is_a_field():
    keys = {key for command in (*COMMANDS, "theory", "outbreak") for key in options_of(command)}
    assert keys | {"command"} == {field.alias for field in Spec.model_fields.values()}


def test_yaml_numbers_are_read_as_flags_are():
    spec = from_yaml(
        f"network: {RING}\nlambda: 1:30:20\nt_relax: 1e7\nMax-Events: 2.5e3\nseed: 010\nmu: ~\n",
        "sweep",
    )
    assert (spec.lambdas[0], spec.lambdas[-1], len(spec.lambdas)) == (1, 30, 20)
    assert (spec.t_relax, spec.max_events, spec.seed, spec.mu) == (1e7, 2500, 10, 1)
    assert from_yaml(BASE + "seed: 9007199254740993").seed == 2**53 + 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.02:0.04:21", [float(f"0.0{20 + step}") for step in range(21)]),
        ("1e-3:1:4:log", [0.001, 0.01, 0.1, 1]),
        ("0.3, 0.1,0.3,0:0.2:3", [0, 0.1, 0.2, 0.3]),
        ("0,0.5", [0, 0.5]),
        (["0.2", "0.5:0.4:2"], [0.2, 0.4, 0.5]),
    ],
)
def test_rates(text, expected):
    assert list(resolve("sweep", {"network": RING, "lambda": text}).lambdas) == expected


@pytest.mark.parametrize("text", ["1:2", "1:2:0", "1:2:1e9", "0:1:5:log", "1:2:3:lin", "0,05", ""])
def test_bad_rates(text):
    with pytest.raises(InputError, match="--lambda"):
        resolve("sweep", {"network": RING, "lambda": text})


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    text = f"# São Paulo\nnetwork:\n\t- {RING}\nlambda: 0.5 # é\n".replace("\n", end)
    assert from_yaml(text.encode(encoding)).settings() == from_yaml(BASE).settings()


def test_a_no_break_space_is_a_space():
    assert from_yaml(BASE + "mu:\u00a02").mu == 2


def test_networks_as_text_mapping_and_list():
    text = "eta: 1\nlambda: 1\nnetwork:\n"
    text += "- &a {family: ucm, n: 1e3, gamma: 2.3}\n- {<<: *a, gamma: 2.9}"
    flags = {"network": ["ucm:gamma=2.3,n=1000", "ucm:n=1e3,gamma=2.9"], "eta": 1, "lambda": 1}
    assert from_yaml(text).settings() == resolve("run", flags).settings()


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 30)}]\n" for i in range(1, 8)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "lamda: 1", "line 3: unknown key 'lamda'; did you mean lambda"),
        (BASE + "t_avg: 1\nt-avg: 2", "line 4: t-avg is given twice"),
        (BASE + "mu: -1", "line 3: mu: must be at least 1e-100"),
        (BASE + "mu: .inf", "line 3: mu: '.inf' is not a finite number"),
        (BASE + "mu: [1, 2]", "line 3: mu"),
        (BASE + "samples: 2", "line 3: samples does not apply to qsim run"),
        (BASE + "chains: 5\nsteps: 3", "shared among 5 chains"),
        (BASE + "quiet: perhaps", "line 3: quiet"),
        (BASE + "mu: [1", "line 3: not valid YAML"),
        (BASE + "---\nmu: 1", "several YAML documents"),
        (BASE + "config: c.yaml", "cannot include"),
        ("- 1\n- 2", "key: value"),
        ("network: caf\xe9.txt".encode("cp1252"), "line 1: not UTF-8"),
        ("network: &a [*a]", "nesting"),
        ("network: " + "[" * 600, "nested"),
        (BOMB, "counting aliases"),
        ("#" * 600_000, "KiB"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_yaml(text, message):
    with pytest.raises(InputError, match=message):
        from_yaml(text)


def test_flags_override_the_file_and_their_partners():
    text = f"network: [{RING!r}, {RING!r}]\nlambda: 1\neta: 1\nt-avg: 5\nmethod: sqs\nn-conf: 9"
    spec = from_yaml(text, eta_ratio="0.1", steps="1e3", method="rbc", **{"lambda": "2"})
    assert (spec.eta, spec.eta_ratio, spec.t_avg, spec.steps) == (None, 0.1, None, 1000)
    assert (spec.lambdas, spec.methods) == ((2,), ("rbc",))


def test_an_input_may_lie_beside_the_file():
    Path("study").mkdir()
    Path("study/edges.txt").write_text("1 2\n")
    Path("study/c.yaml").write_text("network: edges.txt\nlambda: 1")
    assert resolve("run", {"config": "study/c.yaml"}).sources == ("study/edges.txt",)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lambda -1", "--lambda: must be at least 0"),
        ("--lambda nan", "--lambda"),
        ("--lambda 1e999", "--lambda"),
        ("--lambda 1,2", "qsim sweep"),
        ("--mu 0", "--mu: must be at least 1e-100"),
        ("--seed 1.5", "whole number"),
        ("--seed 1e30", "too large"),
        ("--precision 5", "at most 0.999999"),
        ("--method rta", "did you mean rat"),
        ("--lamda 1", "--lambda"),
        ("--eta 1", "one layer"),
        (f"--network {RING}", "--eta or --eta-ratio"),
        (f"--network {RING} --eta 1 --eta-ratio 1", "exclude each other"),
        (f"--network {RING} --eta 1 --model cp --engine events", "cp on a multiplex"),
        ("--model sirs", "needs --alpha"),
        ("--alpha 1", "only to --model sirs"),
        ("--n-conf 5", "only to --method sqs"),
        ("--method sqs --rat-history full", "only to --method rat"),
        ("--method sqs --p-rep 1e4", "at most 1000 times mu"),
        ("--method sqs --n-conf 1e7", "--n-conf: must be at most"),
        ("--t-avg 1 --steps 1", "exclude each other"),
        ("--format gml", "only to network files"),
        ("--checkpoint-every 1", "add -o"),
        ("--network missing.txt --eta 1 -o out.h5", "missing.txt"),
        ("--config missing.yaml", "missing.yaml"),
        ("-o missing/out.h5", "folder does not exist"),
        ("-o .", "not a regular file"),
        ("-o " + "x" * 300, "cannot write"),
        ("-o a.png --plot a.png", "another name"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_flags_get_one_line_and_leave_nothing(flags, message):
    assert message in qsim(f"run --network {RING} --lambda 1 {flags}").error()
    assert not files()


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("run", {"network": RING}, "--lambda is missing"),
        ("sweep", {}, "--network is missing"),
        ("sweep", {"network": RING, "samples": 2}, "random network"),
        ("sweep", {"network": RING, "method": "rat,rbc", "p_rep": 1}, "only to --method sqs"),
        ("fss", {"network": "edges.txt", "sizes": "10,20,30"}, "must be a generator"),
        ("fss", {"network": "star"}, "--sizes is missing"),
        ("fss", {"network": "star", "sizes": "10,000"}, "comma inside a number"),
        ("fss", {"network": "star", "sizes": 9, "lambda": 1, "peak": "last"}, "single lambda"),
        ("fss", {"sweeps": ["a.h5"], "mu": 2}, "finished sweeps"),
        ("fss", {"sweeps": ["a.h5"], "output": "a.h5"}, "another name"),
    ],
)
def test_options_that_do_not_fit_the_command(command, flags, message):
    with pytest.raises(InputError, match=message):
        resolve(command, flags)


NEEDS = {
    "alpha": "--model sirs",
    "eta": f"--network {RING}",
    "eta-ratio": f"--network {RING}",
    "n-conf": "--method sqs",
    "p-rep": "--method sqs",
    "checkpoint-every": "-o out.h5 --force",
}
EXTREMES = ["5e-324", "1e-170", "1e-100", "1e-30", "0", "1", "1e100", "1.7e308", "-1", "nan", "inf"]


def test_every_numeric_option_has_a_range():
    for field in Spec.model_fields.values():
        numeric = re.search(r"(?<!str, )\b(int|float)\b", str(field.annotation))
        assert bool(numeric) == (field.alias in RANGES), field.alias


@pytest.mark.parametrize("key", RANGES)
def test_any_number_runs_or_is_refused_in_one_line(key):
    chance, (least, most) = random.Random(key), RANGES[key]
    drawn = [f"{10 ** chance.uniform(-120, 120):.3g}" for _ in range(4)]
    command = {"sizes": "fss", "samples": "sweep"}.get(key, chance.choice(["run", "sweep"]))
    network = "rrn:degree=4" if key == "sizes" else RING
    line = f"{command} --network {network} --lambda 1 --max-events 3000 --seed 1 --quiet"
    for text in [*EXTREMES, *drawn]:
        outcome = qsim(f"{line} {NEEDS.get(key, '')} --{key}={text}")
        assert outcome.status in (0, 2), (text, outcome.err)
        if outcome.status or not least <= float(text) <= most:
            assert key in outcome.error(), text


@pytest.mark.parametrize("mu", RANGES["mu"])
def test_a_search_works_at_either_end_of_the_range_of_mu(mu):
    line = "sweep --network complete:n=20 --precision 0.2 --seed 1 --json"
    (peak,), (usual,) = (qsim(f"{line} --mu {own}").json()["peaks"] for own in (mu, 1))
    assert peak["lambda"] / mu == pytest.approx(usual["lambda"], rel=0.2)
