"""Which options go together, and which suit the network."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from qscli.config import values
from qscli.config.options import EXCLUSIVE
from qscli.config.particle_rules import check_particle_network, check_particles
from qscli.config.sources import is_generated, is_random, is_table
from qscli.config.spec import FITTING, METHOD_OF, Spec, is_file
from qscli.config.time_rules import check_timed_network, check_times
from qscli.errors import InputError
from qscli.types.models import GROUP_OPTIONS
from qscli.types.outbreaks import ALL, OUTBREAK, RANDOM
from qscli.types.point_spec import EVENTS, LEAST_POPULATIONS, REPLICAS, beyond_events

if TYPE_CHECKING:
    from qscli.types.network import Network

_SUGGESTED_LABELS = 10**4  # among so many, one is looked for that resembles an unknown label
_MAX_P_REP = 1000  # times the rate of recovery
_WITHOUT_SIMULATING = (
    *FITTING,
    "config",
    "output",
    "plot",
    "theory",
    "force",
    "points",
    "json",
    "quiet",
)


def check_spec(spec: Spec, names: Mapping[str, str], model_file: str | Path | None) -> None:
    """`names` has, for each option that was given, what to call it in a message."""
    if spec.sweeps:
        for key, name in names.items():
            if key not in _WITHOUT_SIMULATING:
                raise InputError(f"{name} does not apply to finished sweeps; remove it")
    else:
        _check_networks(spec, names)
        check_particles(spec, names)
        check_times(spec, names)
        _check_physics(spec, names)
    if len(spec.lambdas) == 1 and "peak" in names:
        raise InputError(f"{names['peak']} does not apply at a single lambda; remove one of them")
    if spec.critical and "peak" in names:
        raise InputError(f"{names['peak']} does not apply with --critical; remove one of them")
    if spec.as_csv and spec.as_json:
        raise InputError("--csv and --json exclude each other; keep one")
    if spec.scheduler and spec.jobs:
        raise InputError(
            f"{names['jobs']} does not apply with a scheduler, whose workers set it; remove it"
        )
    if spec.output is None and "checkpoint-every" in names:
        raise InputError(f"{names['checkpoint-every']} needs a file to write to; add -o FILE")
    if spec.command != "theory" and "theory" in names and spec.plot is None:
        raise InputError(f"{names['theory']} needs a picture to be laid over; add --plot FILE")
    _check_targets(spec, model_file)


def check_network(spec: Spec, network: "Network") -> None:
    check_particle_network(spec, network)
    check_timed_network(spec, network)
    check_layers(spec, network.layers)
    if network.groups and not spec.model.group_options:
        raise InputError(
            f"the network consists of groups, which --model {spec.model} does not take; use "
            "--model critical-mass or nonlinear (with --nu 1, SIS between all members)"
        )
    if spec.command != "theory" and (beyond := beyond_events(spec.model, network)):
        if spec.engine == EVENTS:
            raise InputError(f"--engine events does not take {beyond}; use --engine replicas")
        _check_replicas(spec, {}, f"the replica engine, which alone takes {beyond}")
    _check_room(spec, network)
    if spec.start not in (ALL, RANDOM):
        _check_start(spec, network)
    _check_p_rep(spec, "--p-rep", network.vertex_rates.healing_scale)
    if network.vertex_rates.healing is None:
        return
    model = spec.model
    if not model.uses("mu"):
        raise InputError(
            f"the vertex rates' healing scales the rates named mu, and {model.name} has none; "
            "name one so, or remove that column"
        )
    for move in model.transitions:
        if (power := move.rate.power("mu")) and (move.by or power != 1):
            which = "a transition with `by`" if move.by else f"the rate {move.rate.setting()}"
            raise InputError(
                f"the vertex rates' healing cannot scale {which} in {model.name}; "
                "give that one a number in place of mu"
            )


def _check_room(spec: Spec, network: "Network") -> None:
    susceptible, needed = network.vertex_rates.susceptibility, len(spec.model.strains)
    sites = network.sites if susceptible is None else network.layers * int((susceptible > 0).sum())
    if sites < max(needed, len(spec.model.founders)):
        raise InputError(
            f"only {sites} sites can be infected, too few for each strain of {spec.model} to have "
            "one; use a larger network"
        )


def check_layers(spec: Spec, layers: int) -> None:
    """One file may hold several layers, so this waits until the network has been read."""
    coupling = [key for key in ("eta", "eta-ratio") if spec.given(key)]
    if layers == 1 and coupling:
        raise InputError(
            f"--{coupling[0]} applies only to a multiplex, and the network has one layer; "
            "remove it, or give --network once per layer"
        )
    if layers > 1 and not coupling:
        raise InputError(
            f"the network has {layers} layers; give the rate between them by --eta or --eta-ratio"
        )


def _check_networks(spec: Spec, names: Mapping[str, str]) -> None:
    if not spec.sources:
        sweeps = ", or finished sweep files" if spec.command == "fss" else ""
        raise InputError(f"--network is missing; give a file or family:key=value,...{sweeps}")
    generated = [source for source in spec.sources if is_generated(source)]
    piped = any(isinstance(source, str) and source == "-" for source in spec.sources)
    for key, value in (("format", spec.format), ("columns", spec.columns)):
        if value and not (piped or any(is_file(own) or is_table(own) for own in spec.sources)):
            raise InputError(f"{names[key]} applies only to network files; remove it")
    if spec.immunize and spec.immunize.fraction is None:
        raise InputError(
            f"{names['immunize']} needs a fraction; write it like {spec.immunize}:0.1, or add "
            "--vary immunize=0:0.3:7"
        )
    if spec.samples > 1 and not (spec.immunize or any(map(is_random, generated))):
        raise InputError(
            f"{names['samples']} needs a random network or --immunize, and this one is always the "
            "same; for smaller errors lower --precision"
        )
    if spec.samples > 1 and piped:
        raise InputError(f"{names['samples']} cannot read standard input again; give a file")
    if piped and spec.immunize and "vary" in names:
        raise InputError(f"{names['vary']} cannot read standard input again; give a file")
    if spec.command == "fss":
        if len(generated) < len(spec.sources):
            raise InputError(
                "--network must be a generator for qsim fss; for networks in files, "
                "run qsim sweep on each and give qsim fss the results"
            )
        if not spec.sizes:
            raise InputError("--sizes is missing; give numbers of vertices such as 1e4,1e5,1e6")
    if len(spec.sources) > 1 and len(generated) == len(spec.sources):
        check_layers(spec, len(generated))


def _check_physics(spec: Spec, names: Mapping[str, str]) -> None:
    if spec.command == "run":
        if not spec.lambdas:
            raise InputError("--lambda is missing; give the infection rate")
        for key, members in (("lambda", spec.lambdas), ("method", spec.methods)):
            if len(members) > 1:
                raise InputError(f"{names[key]} takes one value in qsim run; use qsim sweep")
    for first, second in EXCLUSIVE:
        if first in names and second in names:
            raise InputError(f"{names[first]} and {second} exclude each other; keep one")
    for key, method in METHOD_OF.items():
        if key in names and method not in spec.methods:
            raise InputError(
                f"{names[key]} applies only to --method {method}, "
                f"not {', '.join(spec.methods)}; remove it"
            )
    for key, total in (("steps", spec.steps), ("max-events", spec.max_events)):
        if total and total < (spec.chains or 1):
            raise InputError(
                f"{names[key]} is shared among {spec.chains} chains; raise it or lower --chains"
            )
    if spec.engine == REPLICAS:
        _check_replicas(spec, names, "--engine replicas")
    if spec.queued:
        _check_replicas(spec, names, "the queue engine")
    model = spec.model
    if spec.command == OUTBREAK:
        _check_outbreak(spec, names)
    elif model.always_ends:
        raise InputError(
            f"{names['model']}: the epidemic of {model} never restarts: a site in "
            f"{model.dead_ends[0]} never returns to {model.states[0]}, so it runs out of sites and "
            "has no quasistationary state; use qsim outbreak"
        )
    if model.uses("alpha") and spec.alpha is None:
        raise InputError(f"--model {model.name} needs --alpha, the rate at which immunity is lost")
    if spec.alpha is not None and not model.uses("alpha"):
        raise InputError(
            f"{names['alpha']} applies only to --model sirs, or a model with that rate; remove it"
        )
    for key, owner in GROUP_OPTIONS.items():
        if key in names and key not in model.group_options:
            raise InputError(f"{names[key]} applies only to --model {owner}; remove it")
    if "nu" in model.group_options and "nu" not in names:
        raise InputError(f"--model {model} needs --nu, the power of a group's infected members")
    if spec.mu != 1 and not model.uses("mu"):
        raise InputError(
            f"{names['mu']} does nothing, since {model.name} has no rate mu; remove it"
        )
    if spec.vertex_rates is None:
        _check_p_rep(spec, names.get("p-rep", "--p-rep"))


def _check_outbreak(spec: Spec, names: Mapping[str, str]) -> None:
    if not spec.lambdas:
        raise InputError("--lambda is missing; give one infection rate or several")
    if spec.coverage and spec.start == ALL:
        raise InputError(
            f"{names['coverage']} does not apply to --start all, which covers every vertex at "
            "once; use --start random"
        )
    if spec.start not in (ALL, RANDOM) and len(spec.start) < (needed := len(spec.model.founders)):
        raise InputError(
            f"{names['start']} needs {needed} vertices, one for each strain of {spec.model}"
        )


def _check_start(spec: Spec, network: "Network") -> None:
    found, susceptibility = network.vertices_named(spec.start), network.vertex_rates.susceptibility
    for name in spec.start:
        if name not in found:
            known = ["all", "random", *map(str, network.labels[:_SUGGESTED_LABELS])]
            dropped = ", or give --component all if it was dropped" * (spec.component != "all")
            raise InputError(
                f"--start: the network has no vertex {values.quoted(name)}"
                f"{values.suggestion(name, known, 0.75)}; correct the label{dropped}"
            )
        if susceptibility is not None and not susceptibility[found[name]]:
            raise InputError(f"--start: the vertex {values.quoted(name)} is immune; choose another")


def _check_replicas(spec: Spec, names: Mapping[str, str], engine: str) -> None:
    for key in (key for method in spec.methods for key in spec.options_of_events(method)):
        name = names.get(key, f"--{key}")
        if key == "chains":
            raise InputError(f"{name} must be at least {LEAST_POPULATIONS} for {engine}; raise it")
        raise InputError(f"{name} belongs to the event loop, and not to {engine}; remove it")


def _check_p_rep(spec: Spec, name: str, healing_scale: float = 1.0) -> None:
    if spec.given("p-rep") and spec.p_rep > _MAX_P_REP * (
        rate := spec.recovery_rate(healing_scale)
    ):
        unit = "mu" if rate == spec.mu else f"the rate of recovery, {rate:.3g}"
        raise InputError(
            f"{name} must be at most {_MAX_P_REP} times {unit}, or storing configurations takes "
            "all the time; lower it"
        )


def _check_targets(spec: Spec, model_file: str | Path | None) -> None:
    taken = [Path(own) for own in (*filter(is_file, spec.sources), model_file) if own]
    taken += [
        own for own in (*spec.sweeps, spec.config, spec.vertex_rates) if isinstance(own, Path)
    ]
    for flag, target in (("--output", spec.output), ("--plot", spec.plot)):
        if target is not None:
            if any(same_file(target, other) for other in taken):
                raise InputError(
                    f"{flag} {target} is also another file of this command; choose another name"
                )
            taken.append(target)


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return first.absolute() == second.absolute()
