"""What each value of --vary makes of a specification."""

from dataclasses import fields
from typing import Any

from qscli.config import laws, values
from qscli.config.assignments import immunized_fraction
from qscli.config.families import FAMILIES
from qscli.config.model_file import with_parameters
from qscli.config.options import VARIED_OPTIONS
from qscli.config.sources import is_generated, parse_recipe, with_setting
from qscli.config.spec import Spec, within_range
from qscli.errors import InputError
from qscli.types.estimates import REPORTED, Summary
from qscli.types.keys import IMMUNIZE, NETWORK, Variant, column_of
from qscli.types.laws import LAWS, Law

# The columns of points, peaks, fits and theories that a parameter of a model file could clash with.
_COLUMNS = {
    *(own.name for own in fields(Summary)),
    *REPORTED,
    *("model", "method", "seed", "size", "sample", "samples", "vertices", "network", "engine"),
    *("runs", "t_max", "coverage", "survival", "endemic", "final_size", "time"),
    *("edge", "resolved", "region", "quantity", "form", "exponent", "amplitude", "point", "theory"),
}


def variants_of(spec: Spec) -> list[Variant | None]:
    return [*spec.vary.variants] if spec.vary else [None]


def at(spec: Spec, variant: Variant | None) -> Spec:
    """The study of that one value."""
    if variant is None:
        return spec
    try:
        return spec.updated({"vary": None, **_changes(spec, *variant)})
    except (ValueError, InputError) as error:
        raise InputError(f"--vary {variant.name}={variant.value:.12g}: {error}") from None


def check_name(spec: Spec, name: str, option: str) -> None:
    """`option` is what to call --vary."""
    if name == "lambda":
        raise InputError(f"{option}: every sweep varies lambda; give its values by --lambda")
    if name == IMMUNIZE and not spec.immunize:
        raise InputError(
            f"{option} needs a strategy; add --immunize random, degree or acquaintance"
        )
    if name == f"{NETWORK}n" and spec.sizes:
        raise InputError(f"{option}: --sizes gives the values of n already; keep one of them")
    if name.startswith(NETWORK) and not _generator_keys(spec):
        raise InputError(f"{option}: {name} needs a generator, such as --network ucm:n=1e4")
    known = [
        *spec.model.parameters,
        *VARIED_OPTIONS,
        IMMUNIZE,
        *_generator_keys(spec),
        *_law_keys(spec),
    ]
    if name not in known:
        raise InputError(f"{option}: unknown name {values.quoted(name)}{values.hint(name, known)}")
    taken = _COLUMNS | {IMMUNIZE} | ({"eta"} if spec.given("eta") else set())
    unfit = (
        column_of(name) in taken or name.startswith((NETWORK, "mean-", "strain-")) or "/" in name
    )
    if name in spec.model.parameters and (unfit or (spec.critical and name in ("nu", "z"))):
        raise InputError(
            f"{option}: the results cannot have another column {column_of(name)}; give the "
            f"parameter another name in {spec.model}"
        )


def _law_keys(spec: Spec) -> dict[str, Law]:
    given = {"recovery-time": spec.recovery_time, "transmission-time": spec.transmission_time}
    return {f"{key}.{LAWS[law.kind]}": law for key, law in given.items() if law and LAWS[law.kind]}


def _generator_keys(spec: Spec) -> list[str]:
    families = (FAMILIES[parse_recipe(own).family] for own in spec.sources if is_generated(own))
    return list(dict.fromkeys(NETWORK + key for own in families for key in own.keys))


def _changes(spec: Spec, name: str, value: float) -> dict[str, Any]:
    if law := _law_keys(spec).get(name):
        return {name.partition(".")[0]: laws.with_parameter(law, value)}
    if name in spec.model.parameters:
        return {"model": with_parameters(spec.model, {name: value})}
    if name == IMMUNIZE and spec.immunize:
        return {name: spec.immunize._replace(fraction=immunized_fraction(value))}
    if name.startswith(NETWORK):
        key = name.removeprefix(NETWORK)
        return {"network": tuple(with_setting(own, key, value) for own in spec.sources)}
    return {name: within_range(name, value)}
