"""The value of --model: the name of a built-in model, a YAML file, or such a mapping."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from qscli.config import laws, model_rates, values
from qscli.config.model_checks import check_process
from qscli.config.yaml_file import Null, canonical_key, parse_entries, read_text
from qscli.errors import InputError
from qscli.types.laws import Law
from qscli.types.models import (
    MAX_STATES,
    MAX_STRAINS,
    MAX_TRANSITIONS,
    MODELS,
    Model,
    States,
    Transition,
)
from qscli.types.rates import Values

_KEYS = (
    ("states", "active", "transitions"),
    ("name", "parameters", "strains"),
)  # needed, and optional
_TRANSITION_KEYS = ("from", "to", "rate"), ("by", "time")
_LONGEST_NAME = 100
_LATER_MODELS = {"sir", "pcp", "manna", "restricted-manna"}  # files could have these names first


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
    if name.lower() in MODELS.keys() - _LATER_MODELS:
        raise ValueError(f"{name} is the name of a built-in model; choose another")
    states = _names(entries["states"], "states")
    if not 2 <= len(states) <= MAX_STATES:
        raise ValueError(f"a model has from 2 to {MAX_STATES} states, not {len(states)}")
    active = tuple(_state(own, states, "active") for own in _names(entries["active"], "active"))
    if states[0] in active:
        raise ValueError(f"the first state, {states[0]}, is the resting one and cannot be active")
    named, listed = model_rates.parameters(entries.get("parameters", {})), entries["transitions"]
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
    strains = _strains(entries.get("strains", {}), states, active)
    bare = Model(name, states, active, (), strains=strains, written=tuple(transitions))
    return with_parameters(bare, named)


def with_parameters(model: Model, changes: Values) -> Model:
    """A model file with other numbers under `parameters`. It may raise ValueError."""
    numbers = {**model.parameters, **model_rates.parameters(changes)}
    moves = (
        own._replace(rate=model_rates.with_numbers(own.rate, numbers)) for own in model.written
    )
    possible = tuple(own for own in moves if own.rate.factor)
    found = replace(model, transitions=possible, parameters=numbers)
    check_process(found)
    return found


def _strains(given: Any, states: States, active: States) -> tuple[tuple[str, States], ...]:
    if not isinstance(given, Mapping):
        raise ValueError("strains must list the states of each, such as {A: [A, AB], B: [B, AB]}")
    if len(given) > MAX_STRAINS:
        raise ValueError(f"a model has at most {MAX_STRAINS} strains")
    found = []
    for key, listed in given.items():
        place = f"the strain {_name(key)}"
        carriers = tuple(_state(own, states, place) for own in _names(listed, place))
        for state in (own for own in carriers if own not in active):
            raise ValueError(f"{place} names {state}, which is not active; list only active states")
        found.append((_name(key), carriers))
    return tuple(found)


def _entries(
    given: Any, needed: tuple[str, ...], optional: tuple[str, ...], states: Collection[str] = ()
) -> dict[str, Any]:
    """A null leaves an optional key out, unless it names one of the `states`."""
    if not isinstance(given, Mapping):
        raise ValueError(f"must have the keys {', '.join(needed)}")
    entries = {canonical_key(str(key)): own for key, own in given.items() if own is not None}
    for key in entries:
        if key not in needed + optional:
            raise ValueError(
                f"unknown key {values.quoted(key)}{values.hint(key, needed + optional)}"
            )
    for key in needed:
        if key not in entries:
            raise ValueError(f"the key {key} is missing")
    return {
        key: own
        for key, own in entries.items()
        if key in needed or own in states or not isinstance(own, Null)
    }


def _name(value: Any) -> str:
    if value is None:
        raise ValueError("a name is empty; if YAML has read it as null, put it in quotes")
    text = str(value).strip() if isinstance(value, str | int) else ""
    if not (0 < len(text) <= _LONGEST_NAME and text.isprintable()):
        raise ValueError(f"{values.quoted(value)} is not a name")
    return text


def _names(value: Any, key: str) -> States:
    listed = value if isinstance(value, list | tuple) else str(value).split(",")
    names = tuple(map(_name, listed))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{key} must list at least one state, and none twice")
    return names


def _state(value: Any, states: States, key: str) -> str:
    if (name := _name(value)) not in states:
        raise ValueError(f"{key} names the unknown state {name}{values.hint(name, states)}")
    return name


def _law(value: Any) -> Law:
    try:
        return laws.complete(laws.law(value))
    except ValueError as error:
        raise ValueError(f"time: {error}") from None


def _transitions(
    entry: Any, states: States, named: Collection[str], earlier: list[Transition]
) -> list[Transition]:
    """One for each state under `by`."""
    entries = _entries(entry, *_TRANSITION_KEYS, states)
    source, target = (_state(entries[key], states, key) for key in ("from", "to"))
    if source == target:
        raise ValueError(f"it leads from {source} to itself")
    rate = model_rates.parse_rate(entries["rate"], named)
    law = _law(entries["time"]) if "time" in entries else None
    if law and "by" in entries:
        raise ValueError("`time` applies only to a transition without `by`; remove one of them")
    found = [Transition(source, target, rate, time=law)]
    if "by" in entries:
        found = [
            found[0]._replace(by=_state(by, states, "by")) for by in _names(entries["by"], "by")
        ]
    if any(own in earlier for own in found):
        raise ValueError("it repeats an earlier one; keep one")
    return found if rate.factor else []
