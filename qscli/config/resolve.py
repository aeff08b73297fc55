"""Merges flags with a configuration file, and words what is wrong with a value."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from qscli.config import values, varying
from qscli.config.model_file import is_model_file, with_parameters
from qscli.config.options import COMMANDS, EXCLUSIVE, OPTIONS, VARIED_OPTIONS, options_of
from qscli.config.rules import check_spec
from qscli.config.spec import METHOD_OF, Spec, is_file
from qscli.config.yaml_file import canonical_key, parse_config, read_config
from qscli.errors import InputError
from qscli.types.models import GROUP_OPTIONS, PARAMETERS, ParticleModel
from qscli.types.outbreaks import OUTBREAK
from qscli.types.point_spec import EVENTS

_INPUTS = ("network", "sweeps", "vertex-rates")


def resolve(command: str, flags: Mapping[str, Any]) -> Spec:
    """The specification for `flags`, in which None means not given."""
    given = {canonical_key(key): value for key, value in flags.items() if value is not None}
    for key in given:
        _check_key(command, key, "")
    names = {key: f"--{key}" for key in given}
    if "config" in given:
        path = _validate(command, {"config": given["config"]}, names).config
        assert path is not None
        for key, (value, place) in _not_overridden(command, path, given, names).items():
            is_input = key in _INPUTS or (key == "model" and is_model_file(value))
            if key == "set":  # a flag overrides only the names that it has
                value = [*_as_list(value), *_as_list(given.get(key, []))]
            given[key] = _beside(path, value) if is_input else value
            names.setdefault(key, f"{place}: {key}")
    spec = _with_overrides(_validate(command, given, names), names)
    needs_sqs = spec.critical or isinstance(spec.model, ParticleModel)
    if needs_sqs and not (spec.sweeps or spec.given("method")):
        spec = spec.updated({"method": ("sqs",)})  # the one that biases no exponent
    if spec.vary and not spec.sweeps:
        names = _with_varied(spec, spec.vary.name, names)
    if spec.queued and command in COMMANDS and "method" not in names:
        each = (varying.at(spec, variant) for variant in varying.variants_of(spec))
        heavy = any(law.has_heavy_tail for varied in each for law in varied.stay_laws)
        spec = spec.updated({"method": ("uniform" if heavy else "sqs",)})
    model_file = given["model"] if is_model_file(given.get("model")) else None
    for variant in [None] if spec.sweeps else varying.variants_of(spec):
        if variant and variant.name in spec.model.parameters:
            names = {**names, "model": f"--vary {variant.name}={variant.value:.12g}"}
        check_spec(varying.at(spec, variant), names, model_file)
    return spec


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _with_overrides(spec: Spec, names: Mapping[str, str]) -> Spec:
    if not spec.overrides or spec.sweeps:
        return spec
    model = spec.model
    for name in (own for own in spec.overrides if own not in model.parameters):
        remedy = values.hint(name, model.parameters) if model.parameters else ", nor any other"
        if name in options_of(spec.command):
            remedy = f"; give the option --{name}"
        raise InputError(f"{names['set']}: {model} has no parameter {values.quoted(name)}{remedy}")
    changed = values.parsed(names["set"], lambda own: with_parameters(model, own), spec.overrides)
    return spec.updated({"model": changed})


def _with_varied(spec: Spec, name: str, names: Mapping[str, str]) -> dict[str, str]:
    """An option that is varied counts as given."""
    varying.check_name(spec, name, names["vary"])
    is_option = name in VARIED_OPTIONS and name not in spec.model.parameters
    if name in spec.overrides or (is_option and name in names):
        other = names[name if is_option else "set"]
        raise InputError(f"{other} and {names['vary']} both give {name}; keep one")
    return {**names, **({name: f"{names['vary']} {name}"} if is_option else {})}


def stored_spec(command: str, config: str, name: str) -> Spec:
    """The specification that a result file holds."""
    entries = parse_config(config, f"the configuration in {name}")
    names = {key: f"{place}: {key}" for key, (_, place) in entries.items()}
    given = {key: value for key, (value, _) in entries.items()}
    return _validate(command, {"engine": EVENTS, **given}, names)  # the only one up to 0.2.0


def repeatable(config: str, name: str) -> str:
    """The YAML that a result file holds, with the engine that it leaves unsaid up to 0.2.0."""
    entries = parse_config(config, f"the configuration in {name}")
    return (
        config if "engine" in entries or "network" not in entries else f"{config}engine: {EVENTS}\n"
    )


def _not_overridden(
    command: str, path: Path, flags: Mapping[str, Any], names: Mapping[str, str]
) -> dict[str, tuple[Any, str]]:
    entries = read_config(path)
    for key, (_, place) in entries.items():
        _check_key(command, key, f"{place}: ")
        if key == "config":
            raise InputError(f"{place}: one file cannot include another; remove config")
    chosen = _validate(command, flags, names)
    overridden = set(flags) - {"set"}
    if chosen.vary and chosen.vary.name in VARIED_OPTIONS:
        overridden.add(chosen.vary.name)
    for pair in EXCLUSIVE:
        if overridden.intersection(pair):
            overridden.update(pair)
    # A flag that replaces the file's method or model takes that one's parameters with it.
    if "method" in flags:
        overridden.update(key for key, method in METHOD_OF.items() if method not in chosen.methods)
    if "model" in flags:
        overridden.add("set")
        overridden.update(name for name in PARAMETERS if not chosen.model.uses(name))
        overridden.update(GROUP_OPTIONS.keys() - chosen.model.group_options)
    return {
        key: (value, place)
        for key, (value, place) in entries.items()
        if key not in overridden and value is not None
    }


def _beside(config: Path, source: Any) -> Any:
    """An input that is not in the working folder may lie beside the configuration file."""
    if isinstance(source, list):
        return [_beside(config, member) for member in source]
    if not is_file(source):
        return source
    try:
        candidates = (values.path(source), config.parent / source)
        return next((str(path) for path in candidates if path.exists()), source)
    except (OSError, ValueError):
        return source  # its reader says what is wrong with it


def _check_key(command: str, key: str, place: str) -> None:
    known = options_of(command)
    if key in known:
        return
    owners = [f"qsim {name}" for option in OPTIONS if option.key == key for name in option.commands]
    if owners:
        raise InputError(
            f"{place}{key} does not apply to qsim {command}; remove it or use {' or '.join(owners)}"
        )
    close = values.nearest(key, known)
    hint = f"did you mean {close}?" if close else f"see qsim {command} --help"
    raise InputError(f"{place}unknown key {values.quoted(key)}; {hint}")


def _validate(command: str, given: Mapping[str, Any], names: Mapping[str, str]) -> Spec:
    try:
        spec = Spec.model_validate({**given, "command": command})
        return spec.updated({"method": (OUTBREAK,)}) if command == OUTBREAK else spec
    except ValidationError as errors:
        error = errors.errors()[0]
    key, context = str(error["loc"][0]), error.get("ctx", {})
    problem = str(context.get("error", error["msg"].lower()))
    raise InputError(f"{names.get(key, key)}: {problem}")
