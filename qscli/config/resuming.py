"""Whether a specification may continue the work that was stored under another."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from qscli.config.sources import is_generated
from qscli.config.spec import METHOD_OF, Spec
from qscli.config.values import MAX_RATES
from qscli.errors import InputError
from qscli.types.keys import PointKey
from qscli.types.models import Model, is_sandpile
from qscli.types.point_spec import CHI_FLOOR, DEFAULT_MAX_EVENTS
from qscli.types.results import Point, Results

# A study grows along these, or only analyses its points differently.
_EXTENSIBLE = ("lambda", "method", "sizes", "samples", "peak", "critical")
# Files are compared by content once they are read, limits may be raised, and each point
# has a precision of its own.
_COMPARED_APART = (
    *("network", "format", "columns", "weighted", "directed", "vertex-rates"),
    *("time-column", "resolution", "period"),
    *("max-events", "max-wall", "precision", "lifespan-precision", "vary"),
)


def differences(stored: Spec, wanted: Spec, work: Results) -> list[str]:
    """What keeps `wanted` from using `work`, which was done under `stored`, in words."""
    if stored.command != wanted.command:
        return [f"qsim {stored.command}, now qsim {wanted.command}"]
    keys = _conflicts(stored, wanted)
    listed = bool(stored.lambdas) != bool(wanted.lambdas)
    if (
        wanted.command == "fss"
        and listed
        and (stored.chooses_precision or wanted.chooses_precision)
    ):
        keys.append("lambda")  # each size would need the rates that the search chose for all
    spent = [row["events"] for row in (*work.rows, *work.checkpoints)] if wanted.max_events else []
    if _event_limit(wanted) < (stored.max_events or min(max(spent, default=0), DEFAULT_MAX_EVENTS)):
        keys.append("max-events")
    old, new = stored.settings(), wanted.settings()
    return [f"{key} {_words(old.get(key))}, now {_words(new.get(key))}" for key in keys]


def are_one_study(one: Spec, other: Spec) -> bool:
    """Whether their points may stand in one result, given that their networks are equal."""
    return one.command == other.command and not _conflicts(one, other)


def _conflicts(stored: Spec, wanted: Spec) -> list[str]:
    """The options that make them two studies."""
    old, new = stored.settings(), wanted.settings()
    if wanted.seed is None:
        old.pop("seed", None)
    varied = [spec.vary and spec.vary.name for spec in (stored, wanted)]
    if _as_varied(stored.model, varied[0]) == _as_varied(wanted.model, varied[0]):
        old.pop("model", None), new.pop("model", None)
    ignored = _COMPARED_APART + (() if wanted.command == "run" else _EXTENSIBLE)
    keys = [
        key
        for key in old | new
        if key not in ignored
        and old.get(key) != new.get(key)
        and (key not in METHOD_OF or (key in old and key in new))
    ]
    if varied[0] != varied[1]:
        keys.insert(0, "vary")
    if _generators(wanted) and ("vertex-rates" in old) != ("vertex-rates" in new):
        keys.append("vertex-rates")
    if _generators(stored) != _generators(wanted):
        keys.insert(0, "network")
    return keys


def _as_varied(model: Model, name: str | None) -> object:
    """What makes it the same model, whatever its file is called."""
    if name not in model.parameters:
        return model
    others = {key: value for key, value in model.parameters.items() if key != name}
    return replace(model, transitions=model.written), others


def is_redone(spec: Spec, point: Point) -> bool:
    """Whether `spec` simulates a finished point anew."""
    return not point["converged"] and _allows_more(spec, point)


def needs_work(spec: Spec, point: Point | None) -> bool:
    """Whether `spec` simulates a point that is stored so, or not at all."""
    if point is None or is_redone(spec, point):
        return True
    return _asks_finer(spec, point) or _asks_finer_lifespan(spec, point)


def _asks_finer_lifespan(spec: Spec, point: Point) -> bool:
    asked = point.summary.get("lifespan_precision") or math.inf
    return (spec.lifespan_precision or math.inf) < asked


def _allows_more(spec: Spec, point: Point) -> bool:
    """Whether `spec` gives the point more work than its own limits did."""
    if point.max_events:
        more_events = _event_limit(spec) > point.max_events
    else:
        # Without a limit it may have ended early. Relaxing took up to as much as averaging.
        more_events = (spec.max_events or 0) > min(2 * point["events"], DEFAULT_MAX_EVENTS)
    return more_events or (spec.max_wall or math.inf) > (point.max_wall or math.inf)


def _asks_finer(spec: Spec, point: Point) -> bool:
    """Whether `spec` wants smaller errors than the point has, or has ever been asked for."""
    if spec.chooses_precision or (point.precision or math.inf) <= spec.precision:
        return False
    values = point["mean_active"], max(point["chi"] or 0, CHI_FLOOR)
    errors = point["mean_active_err"], point["chi_err"]
    return not all(
        e is not None and e <= spec.precision * v for v, e in zip(values, errors, strict=True)
    )


def asks_the_same(stored: Spec, wanted: Spec) -> bool:
    """Of the analysis, once `differences` has found none and no point is missing."""
    old, new = stored.settings(), wanted.settings()
    if wanted.sweeps:
        return all(old.get(key) == new.get(key) for key in ("method", "lambda", "peak", "critical"))
    same = (stored.peak, stored.critical) == (wanted.peak, wanted.critical)
    return same and bool(wanted.lambdas or not stored.lambdas)


def precision_reached(output: Spec | None, latest: Spec, points: Collection[Point]) -> float | None:
    """That of the `latest` command, unless it stopped before it had refined `points`: then that
    of the finished `output`. None if there is no output, or a search chose the precision."""
    reached = output if any(_asks_finer(latest, point) for point in points) else latest
    return None if reached is None or reached.chooses_precision else reached.precision


def covering(
    wanted: Spec, stored: Spec | None, keys: Collection[PointKey], precision: float | None
) -> Spec:
    """`wanted`, widened until it also makes `keys`, which were simulated under `stored` and have
    reached `precision`."""
    if stored is None or not keys:
        return wanted
    methods = tuple(dict.fromkeys([*wanted.methods, *sorted(key.method for key in keys)]))
    changes: dict[str, Any] = {
        "method": methods,
        "sizes": tuple(sorted({*wanted.sizes, *(key.size for key in keys if key.size)})),
        "samples": max(wanted.samples, *(key.sample + 1 for key in keys)),
    }
    if wanted.vary:
        values = {*wanted.vary.values, *(key.variant.value for key in keys if key.variant)}
        changes["vary"] = wanted.vary._replace(values=tuple(sorted(values)))
    if wanted.lambdas or stored.lambdas:
        # A sandpile's points lie at the densities that each size can have, near those asked for.
        asked = stored.lambdas if is_sandpile(stored.model) else ()
        rates = asked or [key.infection_rate for key in keys]
        changes["lambda"] = tuple(sorted({*wanted.lambdas, *rates}))
    if precision and (wanted.chooses_precision or precision < wanted.precision):
        changes["precision"] = precision
    if (stored.lifespan_precision or math.inf) < (wanted.lifespan_precision or math.inf):
        changes["lifespan-precision"] = stored.lifespan_precision
    for key, value in stored.settings().items():
        if key in METHOD_OF and METHOD_OF[key] not in wanted.methods and stored.given(key):
            changes[key] = value
    return wanted.updated(changes)


def check_growth(widened: Spec, name: object) -> None:
    if len(widened.lambdas) > MAX_RATES:
        raise InputError(
            f"with those in {name} there would be {len(widened.lambdas):,} rates, past the limit "
            f"of {MAX_RATES:,}; choose another --output"
        )


def _generators(spec: Spec) -> list[str | None]:
    text = spec.settings().get("network", [])
    texts = text if isinstance(text, list) else [text]
    found = [source if is_generated(source) else None for source in texts]
    return found if any(found) else []


def _event_limit(spec: Spec) -> float:
    automatic = spec.t_relax is None or (spec.t_avg is None and spec.steps is None)
    return spec.max_events or (DEFAULT_MAX_EVENTS if automatic else math.inf)


def _words(value: Any) -> str:
    if isinstance(value, dict) and "states" not in value:
        return ", ".join(value)  # the name that is varied
    if isinstance(value, dict):
        moves = ["{from} to {to} at {rate}".format_map(move) for move in value["transitions"]]
        moves += [f"{name} {_words(own)}" for name, own in value.get("parameters", {}).items()]
        return f"{value['name']} ({', '.join(moves)})"
    if isinstance(value, list):
        return " + ".join(map(str, value))
    return "not given" if value is None else str(value).removesuffix(".0")
