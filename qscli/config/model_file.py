"""The value of --model: the name of a built-in model, a YAML file, or such a mapping."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from qscli.config import values
from qscli.config.options import RANGES
from qscli.config.yaml_file import Null, canonical_key, parse_entries, read_text
from qscli.errors import InputError
from qscli.types.models import MAX_STATES, MAX_TRANSITIONS, MODELS, PARAMETERS, Model, Transition

_KEYS = ("states", "active", "transitions"), ("name", "parameters")  # needed, and optional
_TRANSITION_KEYS = ("from", "to", "rate"), ("by",)
_LONGEST_NAME = 100


def is_model_file(value: Any) -> bool:
    if not isinstance(value, str | os.PathLike) or str(value).strip().lower() in MODELS:
        return False
    return any(mark in str(value) for mark in "./") or os.path.isfile(value)  # noqa: PTH113


def model(value: Any) -> Model:
    """Raises ValueError with a phrase, as the parsers in `values` do."""
    if isinstance(value, Mapping):
        return _from_mapping(value, "custom")
    if not is_model_file(value):
        try:
            return MODELS[values.choice(tuple(MODELS))(value)]
        except ValueError as error:
            raise ValueError(f"{error}, nor a file") from None
    path = values.path(value)
    entries = {key: own for key, (own, _) in parse_entries(read_text(path), str(path)).items()}
    if entries.keys() == {"model"} and isinstance(entries["model"], Mapping):
        entries = dict(entries["model"])
    try:
        return _from_mapping(entries, f"./{path.name}" if path.name in MODELS else path.name)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _from_mapping(given: Mapping[Any, Any], name: str) -> Model:
    entries = _entries(given, *_KEYS)
    name = _name(entries.get("name", name))
    if name.lower() in MODELS:
        raise ValueError(f"{name} is the name of a built-in model; choose another")
    states = _names(entries["states"], "states")
    if not 2 <= len(states) <= MAX_STATES:
        raise ValueError(f"a model has from 2 to {MAX_STATES} states, not {len(states)}")
    active = tuple(_state(own, states, "active") for own in _names(entries["active"], "active"))
    if states[0] in active:
        raise ValueError(f"the first state, {states[0]}, is the resting one and cannot be active")
    named, listed = _parameters(entries.get("parameters", {})), entries["transitions"]
    if not isinstance(listed, list | tuple):
        raise ValueError("transitions must be a list, such as - {from: I, to: S, rate: mu}")
    transitions: list[Transition] = []
    for number, entry in enumerate(listed, 1):
        try:
            transitions += _transitions(entry, states, named, transitions)
        except ValueError as error:
            raise ValueError(f"transition {number}: {error}") from None
        if len(transitions) > MAX_TRANSITIONS:
            raise ValueError(f"a model has at most {MAX_TRANSITIONS} transitions")
    found = Model(name, states, active, tuple(transitions))
    _check_process(found)
    return found


def _entries(
    given: Any, needed: tuple[str, ...], optional: tuple[str, ...], states: Collection[str] = ()
) -> dict[str, Any]:
    """A null leaves an optional key out, unless it names one of the `states`."""
    if not isinstance(given, Mapping):
        raise ValueError(f"must have the keys {', '.join(needed)}")
    entries = {canonical_key(str(key)): own for key, own in given.items() if own is not None}
    for key in entries:
        if key not in needed + optional:
            raise ValueError(f"unknown key {values.quoted(key)}{_hint(key, needed + optional)}")
    for key in needed:
        if key not in entries:
            raise ValueError(f"the key {key} is missing")
    return {
        key: own
        for key, own in entries.items()
        if key in needed or own in states or not isinstance(own, Null)
    }


def _hint(word: str, known: Collection[str]) -> str:
    close = next((own for own in known if own.lower() == word.lower()), values.nearest(word, known))
    return f"; did you mean {close}?" if close else f"; there are {', '.join(known)}"


def _name(value: Any) -> str:
    if value is None:
        raise ValueError("a name is empty; if YAML has read it as null, put it in quotes")
    text = str(value).strip() if isinstance(value, str | int) else ""
    if not (0 < len(text) <= _LONGEST_NAME and text.isprintable()):
        raise ValueError(f"{values.quoted(value)} is not a name")
    return text


def _names(value: Any, key: str) -> tuple[str, ...]:
    listed = value if isinstance(value, list | tuple) else str(value).split(",")
    names = tuple(map(_name, listed))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{key} must list at least one state, and none twice")
    return names


def _state(value: Any, states: tuple[str, ...], key: str) -> str:
    if (name := _name(value)) not in states:
        raise ValueError(f"{key} names the unknown state {name}{_hint(name, states)}")
    return name


def _parameters(given: Any) -> dict[str, float | str]:
    if not isinstance(given, Mapping):
        raise ValueError("parameters must give numbers by name, such as {sigma: 2}")
    named: dict[str, float | str] = {name: name for name in PARAMETERS}
    for key, value in given.items():
        if (name := canonical_key(str(key))) in PARAMETERS:
            raise ValueError(f"{name} is an option; give it as --{name}, not under parameters")
        named[name] = _number(values.real(value))
    return named


def _number(rate: float) -> float:
    least, most = RANGES["mu"]
    if rate and not least <= rate <= most:
        raise ValueError(f"a rate is 0 or from {least:g} to {most:g}, not {rate:g}")
    return rate


def _rate(value: Any, named: Mapping[str, float | str]) -> float | str:
    if isinstance(value, str) and canonical_key(value) in named:
        return named[canonical_key(value)]
    try:
        number = values.real(value)
    except ValueError:
        raise ValueError(
            f"the rate {values.quoted(value)} is neither a number nor a parameter, and formulas "
            f"are not evaluated{_hint(str(value), named)}"
        ) from None
    return _number(number)


def _transitions(
    entry: Any, states: tuple[str, ...], named: Mapping[str, float | str], earlier: list[Transition]
) -> list[Transition]:
    """One for each state under `by`, and none at a rate of 0."""
    entries = _entries(entry, *_TRANSITION_KEYS, states)
    source, target = (_state(entries[key], states, key) for key in ("from", "to"))
    if source == target:
        raise ValueError(f"it leads from {source} to itself")
    rate = _rate(entries["rate"], named)
    found = [Transition(source, target, rate)]
    if "by" in entries:
        found = [
            found[0]._replace(by=_state(by, states, "by")) for by in _names(entries["by"], "by")
        ]
    if any(own in earlier for own in found):
        raise ValueError("it repeats an earlier one; keep one")
    return found if rate else []


def _reached(first: Iterable[str], steps: Callable[[set[str]], Iterable[str]]) -> set[str]:
    reached = set(first)
    while more := set(steps(reached)) - reached:
        reached |= more
    return reached


def _check_process(model: Model) -> None:
    """A quasistationary state needs an epidemic that can die out, and can go on for ever."""
    resting, moves, active = model.states[0], model.transitions, model.active
    for move in model.infections:
        if move.by not in active:
            cause = f"beside {move.by}" if move.by else "by itself"
            other = move.by or move.source
            remedy = f"list {other} as active" if other != resting else "give it an active `by`"
            raise ValueError(
                f"the epidemic cannot die out, since {move.source} becomes {move.target} {cause}, "
                f"with no active site; {remedy}"
            )
    if not model.infections:
        raise ValueError("the epidemic never restarts: no transition leads to an active state")

    def onwards(reached: set[str]) -> list[str]:
        helpers = {None, active[-1], *reached}
        return [move.target for move in moves if move.source in reached and move.by in helpers]

    def leading_to(ends: Iterable[str], usable: Collection[Transition]) -> set[str]:
        return _reached(ends, lambda known: (t.source for t in usable if t.target in known))

    alone = [move for move in moves if move.by not in active]
    for allowed, problem in (
        (
            _reached([resting], onwards),
            "the state {} is unreachable: no transitions lead there from {}",
        ),
        (
            leading_to(set(model.states) - set(active), alone),
            "the epidemic cannot die out: the last site in {} could never become inactive",
        ),
        (
            leading_to([resting], moves),
            "the epidemic never restarts: a site in {} never returns to {}, so it runs out of "
            "sites and has no quasistationary state",
        ),
    ):
        for state in model.states:
            if state not in allowed:
                raise ValueError(problem.format(state, resting))
    if not model.uses("lambda"):
        raise ValueError("no transition has the rate lambda, which is the one that qsim varies")
