"""What the functions in `functions.py` do with their keywords."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from qscli.errors import InputError

if TYPE_CHECKING:
    from qscli.api.results import Results
    from qscli.config.spec import Spec
    from qscli.types import results as records

FilePath = str | os.PathLike[str]
Numbers = float | str | Iterable[float | str]
P = ParamSpec("P")
T = TypeVar("T")
_STUDY_MODULES = {"run": "single", "sweep": "sweep", "fss": "fss", "outbreak": "outbreak"}
_SPELLINGS_OF_LAMBDA = ("lambda", "lambda_", "infection_rate")


def command(declared: Callable[P, T]) -> Callable[P, T]:
    """Give a function the behaviour of the command of its name.

    The keywords are checked as flags are, and not by Python. So a misspelt one gets a suggestion,
    and the keys of a YAML file, such as `lambda` and `t-avg`, can be passed with `**`.
    """

    @functools.wraps(declared)
    def call(network: Any = None, **options: Any) -> Any:
        spec = _resolved(declared.__name__, network, options)
        if spec.command == "theory":
            predictions = import_module("qscli.studies.theory").predict(spec)
            _warn(predictions.warnings)
            return predictions
        results = simulate(spec)
        _warn([*results.warnings, *results.failures])
        draw(results, spec)
        return _public(results)

    return call  # type: ignore[return-value]


def load(path: FilePath) -> Results:
    """Read a result file, or as much of an unfinished one as has been saved.

    Args:
        path: The file that `output`, or `-o` of a command, has named.

    Raises:
        InputError: The file is missing, or is not a result of qsim.
    """
    from pathlib import Path

    from qscli.storage import loading

    return _public(loading.load(Path(os.path.expanduser(path))))  # noqa: PTH111


def _public(results: records.Results) -> Results:
    from qscli.api.results import Results

    return Results(**vars(results))


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _resolved(command: str, network: Any, options: dict[str, Any]) -> Spec:
    from qscli.config.resolve import resolve
    from qscli.config.sources import with_lists_marked

    spellings = [options.pop(name, None) for name in _SPELLINGS_OF_LAMBDA]
    rates = [rate for rate in spellings if rate is not None]
    if len(rates) > 1:
        raise InputError("lambda, lambda_ and infection_rate are one option; give one of them")
    given: Mapping[str, Any] = {"network": with_lists_marked(network), "lambda": [*rates, None][0]}
    return resolve(command, {**options, **given})


def simulate(spec: Spec) -> records.Results:
    """Run the study of `run`, `sweep`, `fss` or `outbreak`."""
    if spec.plot:
        import_module("qscli.plots").check_target(spec.plot)
    study = import_module(f"qscli.studies.{_STUDY_MODULES[spec.command]}")
    return getattr(study, spec.command)(spec)


def draw(results: records.Results, spec: Spec) -> None:
    """Write the picture that the option `plot` asks for, if it is given."""
    if spec.plot:
        import_module("qscli.plots").draw(
            results, spec.plot, spec.theories if spec.given("theory") else ()
        )
