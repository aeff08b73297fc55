"""The commands as Python functions. Each imports what it needs, so `import qscli` is instant."""

from __future__ import annotations

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qscli.errors import InputError

if TYPE_CHECKING:
    from qscli.config.spec import Spec
    from qscli.studies.theory import Predictions, Survey
    from qscli.types.results import Results

_STUDY_MODULES = {"run": "single", "sweep": "sweep", "fss": "fss"}


def run(network: Any = None, **options: Any) -> Results:
    """Simulate one point, as `qsim run` does.

    `network` is a file, a generator, an igraph or networkx graph or a SciPy sparse matrix, or a
    list of them for a multiplex. The keywords are the flags, with `_` for `-`; `--lambda` is
    `lambda_` or `infection_rate`. Bad input raises InputError.

        qscli.run("rrn:n=1000,degree=4", lambda_=0.3, seed=1)["chi"]
    """
    return _call("run", network, options)


def sweep(network: Any = None, **options: Any) -> Results:
    """Simulate a curve and find its peaks, as `qsim sweep` does. Arguments are as for `run`."""
    return _call("sweep", network, options)


def fss(network: Any = None, **options: Any) -> Results:
    """Fit power laws of the size, as `qsim fss` does. Arguments are as for `run`."""
    return _call("fss", network, options)


def theory(network: Any = None, **options: Any) -> Predictions | Survey:
    """Solve mean-field theories, as `qsim theory` does. Arguments are as for `run`. With `vary`,
    `sizes` or `samples`, the result is a Survey, whose `thresholds` are a list of rows."""
    from qscli.studies.theory import predict

    predictions = predict(_resolved("theory", network, options))
    _warn(predictions.warnings, stacklevel=3)
    return predictions


def load(path: str | os.PathLike[str]) -> Results:
    """Read a result file, or as much of an unfinished one as has been saved."""
    from pathlib import Path

    from qscli.storage import loading

    return loading.load(Path(os.path.expanduser(path)))  # noqa: PTH111


def _call(command: str, network: Any, options: dict[str, Any]) -> Results:
    spec = _resolved(command, network, options)
    results = simulate(spec)
    _warn([*results.warnings, *results.failures], stacklevel=4)
    draw(results, spec)
    return results


def _warn(messages: list[str], stacklevel: int) -> None:
    import warnings

    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)


def _resolved(command: str, network: Any, options: dict[str, Any]) -> Spec:
    from qscli.config.resolve import resolve

    spellings = [options.pop(name, None) for name in ("lambda", "lambda_", "infection_rate")]
    rates = [rate for rate in spellings if rate is not None]
    if len(rates) > 1:
        raise InputError("lambda, lambda_ and infection_rate are one option; give one of them")
    return resolve(command, {**options, "network": network, "lambda": next(iter(rates), None)})


def simulate(spec: Spec) -> Results:
    if spec.plot:
        import_module("qscli.plots").check_target(spec.plot)
    study = import_module(f"qscli.studies.{_STUDY_MODULES[spec.command]}")
    return getattr(study, spec.command)(spec)


def draw(results: Results, spec: Spec) -> None:
    if spec.plot:
        import_module("qscli.plots").draw(
            results, spec.plot, spec.theories if spec.given("theory") else ()
        )
