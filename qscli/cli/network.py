"""qsim network info and qsim network save."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from qscli.config.options import options_of
from qscli.errors import InputError
from qscli.reports.blocks import cell
from qscli.terminal import printable, tell, warn

if TYPE_CHECKING:
    from qscli.types.network import Network

# Edges from which the slow statistics are announced, and from which they are left out.
_ANNOUNCE_SLOW = 10**6
_SKIP_SLOW = 2 * 10**7

_SHARED = options_of("run")
_TIMES = ("contacts", "resolution", "period")
_TITLES = {
    "edges": "edges",
    "arcs": "arcs",
    "mean_degree": "mean degree <k>",
    "mean_square_degree": "mean square degree <k^2>",
    "min_degree": "smallest degree",
    "max_degree": "largest degree",
    "assortativity": "assortativity (Pearson)",
    "modularity": "modularity",
    "max_core": "maximum k-core",
    "max_core_vertices": "vertices in that core",
    "leading_eigenvalue": "leading eigenvalue Lambda_1",
    "threshold_hmf": "threshold <k>/<k^2>",
    "threshold_qmf": "threshold 1/Lambda_1",
    "threshold_pqmf": "threshold, pair-quenched",
    "threshold_nonbacktracking": "threshold, non-backtracking",
}


@click.group(
    epilog="""\b
Generators:
  ucm:n=,gamma=[,kmin=3,kmax=sqrt|none|K,hub=sqrt|K]   rrn:n=,degree=[,hub=sqrt|K]
  er:n=,degree=|p=|m=   ba:n=,m=   ws:n=,degree=,p=   lattice:n=,dim=   star:n=   complete:n=
  hyper:n=,size=,degree=[,pairs=]   hyperpl:n=,gamma=,sigma=[,kmin=3,kmax=sqrt,smin=2,smax=sqrt]

\b
Examples:
  qsim network info edges.txt
  qsim network save ucm:n=1e6,gamma=2.3 --seed 1 -o ucm.h5"""
)
def network() -> None:
    """Describe or save a network: a file, or a generator written family:key=value,..."""


def _shared_option(key: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    option = _SHARED[key]
    if option.metavar is None:
        return click.option(f"--{key}", is_flag=True, help=option.help)
    return click.option(f"--{key}", metavar=option.metavar, help=option.help)


def _source_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(
        [
            click.argument("sources", nargs=-1, required=True, metavar="SOURCE..."),
            click.option("--format", metavar="NAME", help="Format to read. [default: guessed]"),
            *map(_shared_option, ("columns", "weighted", "directed", "vertex-rates")),
            *map(_shared_option, ("temporal", "time-column", "resolution", "period")),
            click.option(
                "--component",
                type=click.Choice(["largest", "all"], case_sensitive=False),
                default="largest",
                help="Vertices to keep. [default: largest]",
            ),
            click.option(
                "--seed", metavar="INTEGER", help="Seed of the generators. [default: drawn]"
            ),
            click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
            click.option("--quiet", is_flag=True, help="Print no notices, except a drawn seed."),
        ]
    ):
        command = option(command)
    return command


@network.command(
    epilog="""\b
Examples:
  qsim network info edges.txt --json
  qsim network info flights.csv --weighted --directed
  qsim network info teams.txt --format groups
  qsim network info ucm:n=1e4,gamma=2.3 ucm:n=1e4,gamma=2.9 --seed 1"""
)
@_source_options
@click.option(
    "--quick/--full",
    default=None,
    help="Skip or compute the modularity, k-core and eigenvalues. "
    f"[default: skip above {_SKIP_SLOW:,} edges]",
)
def info(as_json: bool, quick: bool | None, **options: Any) -> None:
    """Print degrees, correlations, modularity, k-core and thresholds.

    A SOURCE is a file, - for standard input, or a generator; several are layers.
    """
    from qscli.cli import tables
    from qscli.networks.statistics import summarize

    graph, seed = _load(**options)
    edges = len(graph.indices) // 2
    if quick is None and not graph.groups and edges > _ANNOUNCE_SLOW:
        quick = edges > _SKIP_SLOW
        if not options["quiet"]:
            choice = "are skipped; --full computes" if quick else "take a while; --quick skips"
            tell(f"the modularity, k-core and eigenvalues of {edges:,} edges {choice} them")
    summary = summarize(graph, not quick, warn)
    if graph.schedule:
        summary |= {name: getattr(graph.schedule, name) for name in _TIMES}
    if as_json:
        tables.print_strict_json({**summary, "seed": seed, "checksum": graph.checksum})
        return
    columns = [summary, *(summary["per_layer"] if graph.layers > 1 else [])]
    counts = ["vertices", "layers", "components"]
    counts += ["strong_components", "largest_strong_component"] * graph.directed
    counts += ["groups", "largest_group"] * bool(graph.groups)
    counts += _TIMES * bool(graph.schedule)
    lines: list[list[Any]] = [
        [name.replace("_", " "), summary[name], *[""] * (len(columns) - 1)] for name in counts
    ]
    if graph.layers > 1:
        lines.append(["", "union", *(f"layer {name}" for name in graph.layer_names)])
    for name, title in _TITLES.items():
        if "degree" in name if graph.groups else graph.directed or name != "arcs":
            title = title.replace("degree", "out-degree") if graph.directed else title
            lines.append([title, *(column[name] for column in columns)])
    tables.print_aligned([[cell(value) for value in line] for line in lines])


@network.command(
    epilog="""\b
Examples:
  qsim network save ucm:n=1e7,gamma=2.3 --seed 1 -o big.h5
  qsim network save survey.graphml -o edges.txt.gz"""
)
@_source_options
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    help="HDF5 if it ends in .h5, else edges or groups as text (.txt, .csv, .tsv, and for groups "
    ".json; also .gz, .bz2, .xz).",
)
@click.option("--force", is_flag=True, help="Replace the output if it exists.")
def save(output: str, force: bool, as_json: bool, **options: Any) -> None:
    """Write the network as it would be simulated.

    A SOURCE is a file, - for standard input, or a generator; several are layers.
    """
    import shlex

    from qscli.cli import tables
    from qscli.config import values
    from qscli.config.sources import describe
    from qscli.storage.network_saving import check_destination, save_network

    path: Path = values.parsed("--output", values.path, output)
    check_destination(path, force)
    graph, seed = _load(**options)
    if graph.schedule and path.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{path} could not hold the times of a contact list; end its name in .h5")
    origin = ["qsim", "network", "save", *map(describe, options["sources"])]
    for name, value in {**options, "seed": seed}.items():
        if name not in ("sources", "quiet") and value is not None and value is not False:
            origin += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    save_network(path, graph, printable(shlex.join(origin)))
    size = {"vertices": graph.vertices, "layers": graph.layers}
    if as_json:
        saved = {"output": str(path), **size, "seed": seed, "checksum": graph.checksum}
        tables.print_strict_json(saved)
    elif not options["quiet"]:
        layers = f" in {graph.layers} layers" if graph.layers > 1 else ""
        arcs = len(graph.indices)
        links = f"{arcs} arcs" if graph.directed else f"{arcs // 2} edges"
        links = f"{len(graph.groups.sizes)} groups" if graph.groups else links
        tell(f"wrote {path}: {graph.vertices} vertices, {links}{layers}")


def _length(key: str, text: str) -> float:
    from qscli.config import values
    from qscli.config.spec import within_range

    return within_range(key, values.real(text))


def _load(
    sources: tuple[str, ...],
    format: str | None,
    columns: str | None,
    weighted: bool,
    directed: bool,
    vertex_rates: str | None,
    component: str,
    seed: str | None,
    quiet: bool,
    temporal: bool,
    **times: str | None,
) -> tuple["Network", int | None]:
    """The network, and the seed if it depends on one."""
    import secrets

    from qscli.config import values
    from qscli.config.sources import is_generated, is_random
    from qscli.networks.build import silent
    from qscli.storage.network_loading import load_network
    from qscli.types.network import Timing

    number = secrets.randbits(32) if seed is None else values.parsed("--seed", values.count, seed)
    if number < 0:
        raise InputError(f"--seed must be at least 0, not {number}")
    for flag, value in (("--format", format), ("--columns", columns)):
        if value is not None and all(map(is_generated, sources)):
            raise InputError(
                f"{flag} says how to read a file, and the network is generated; leave it out"
            )
    rates = (
        None if vertex_rates is None else values.parsed("--vertex-rates", values.path, vertex_rates)
    )
    for name in (name for name, value in times.items() if value is not None and not temporal):
        raise InputError(
            f"--{name.replace('_', '-')} applies only to a contact list; add --temporal"
        )
    lengths = (
        None if text is None else values.parsed(f"--{key}", partial(_length, key), text)
        for key, text in (("resolution", times["resolution"]), ("period", times["period"]))
    )
    graph = load_network(
        sources,
        format=format,
        columns=() if columns is None else values.parsed("--columns", values.columns, columns),
        weighted=weighted,
        directed=directed,
        vertex_rates=rates,
        component=component,
        timing=Timing(times["time_column"], *lengths) if temporal else None,
        seed=number,
        notify=silent if quiet else tell,
        warn=warn,
    )
    if not any(map(is_random, sources)):
        return graph, None
    if seed is None:
        tell(f"seed {number} (--seed {number} gives this network again)")
    return graph, number
