from pathlib import Path

import pytest

from qscli.config.sources import describe, is_generated, is_random, with_size
from qscli.config.values import exact
from qscli.errors import InputError
from qscli.storage.network_loading import load_network


@pytest.mark.parametrize(
    ("text", "number"),
    [("1e7", 10**7), (" 2.5E3", 2500), ("2.3", 2.3), ("1e23", 10**23), ("1_000", 1000)],
)
def test_numbers(text, number):
    assert (exact(text), type(exact(text))) == (number, type(number))


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1e999999999", "0x10", "1,5"])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="finite number|too large"):
        exact(text)
    with pytest.raises(InputError):
        describe({"family": "ucm", "n": 100, "gamma": text})


def test_equal_generators_have_one_description():
    for source in (
        "ucm:n=1e4,gamma=2.30",
        "UCM: gamma = 2.3, N = 10000, kmin=3.0,",
        {"family": "ucm", "n": "1e4", "gamma": 2.3},
        with_size("ucm:gamma=2.3", 10000),
        with_size({"family": "ucm", "n": 5, "gamma": 2.3}, 10000),
    ):
        assert describe(source) == "ucm:n=10000,gamma=2.3,kmin=3,kmax=sqrt"
    assert describe({"family": "ucm", "kmax": None}) == "ucm:kmin=3,kmax=none"


def test_what_depends_on_the_seed():
    assert is_random("rrn:n=10,degree=3")
    for source in ("rrn:n=10,degree=3,seed=1", "star:n=5", "edges.txt", "-", Path("er:n=5")):
        assert not is_random(source)


def test_a_file_may_look_like_a_generator(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert is_generated("star:n=9")
    Path("star:n=9").write_text("1 2\n2 3\n")
    assert load_network(["star:n=9"]).vertices == 3
    assert not is_generated("run:3.txt")
    with pytest.raises(InputError, match="fixed size"):
        with_size("star:n=9", 100)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("umc:n=10", "did you mean ucm"),
        ("ucm:n=100,gama=2", "did you mean gamma"),
        ("ucm:n=100,gamma=2,3", "'3' is not key=value"),
        ("ucm:n=100,n=200", "twice"),
        ("ucm:n=10.5", "whole number"),
        ("ucm:n=100,gamma=nan", "gamma must be"),
        ("ucm:n=100,kmax=root", "or sqrt or none"),
        ("ws:n=100,p=1.5", "from 0 to 1"),
        ("star:n=5,seed=1", "no key 'seed'"),
        ({"n": 10}, "family"),
        ({"family": "star", "n": True}, "n must be"),
        ({"family": "star", "n": [3]}, "n must be"),
    ],
)
def test_mistakes_are_named(source, message):
    with pytest.raises(InputError, match=message):
        describe(source)
