"""The options of run, sweep and fss: each is a flag, a YAML key and a Python keyword.

A new option is one row here and one field of `Spec`. Nothing heavy is imported, for `--help`.
"""

from typing import NamedTuple

from qscli.types.point_spec import ESTIMATORS, MAX_CHAINS, METHODS, MODELS, RAT_HISTORIES

COMMANDS = ("run", "sweep", "fss")
STUDIES = ("sweep", "fss")
COMPONENTS = ("largest", "all")
PEAKS = ("first", "last", "highest")

# Giving one of a pair as a flag also overrides the other in the file.
EXCLUSIVE = (("eta", "eta-ratio"), ("t-avg", "steps"))

# Of each numeric option, both ends included. Squares and products of rates and times stay doubles.
_LARGEST_COUNT = 2**63 - 1
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("lambda", "eta", "eta-ratio", "t-relax"), (0, 1e100)),
    **dict.fromkeys(("mu", "alpha", "p-rep", "t-avg"), (1e-100, 1e100)),
    **dict.fromkeys(("max-wall", "checkpoint-every"), (1e-100, 1e100)),
    **dict.fromkeys(("steps", "max-events"), (1, _LARGEST_COUNT)),
    "precision": (1e-30, 0.999999),
    "seed": (0, _LARGEST_COUNT),
    "sizes": (2, 2**29),
    "samples": (1, 100_000),
    "n-conf": (1, 10**6),
    "chains": (1, MAX_CHAINS),
    "jobs": (1, 10**6),
}


class Option(NamedTuple):
    key: str
    metavar: str | None  # None for a switch
    help: str
    commands: tuple[str, ...] = COMMANDS
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    short: str | None = None


OPTIONS = (
    Option("config", "FILE", "Read options from a YAML file; flags override it."),
    Option(
        "network",
        "SOURCE",
        "A file, - for standard input, or family:key=value,... Repeat it for a multiplex.",
        repeatable=True,
    ),
    Option("sweeps", "FILE", "Fit finished sweeps, without simulating.", ("fss",), repeatable=True),
    Option("format", "NAME", "Format of the network files. [default: guessed]"),
    Option(
        "columns",
        "SOURCE,TARGET[,WEIGHT]",
        "A table's columns, by name or by number from 1. [default: the one plausible reading]",
    ),
    Option("component", "NAME", "Vertices to keep. [default: largest]", choices=COMPONENTS),
    Option("sizes", "N,N,...", "Numbers of vertices to generate.", ("fss",)),
    Option("samples", "COUNT", "Independent random networks. [default: 1]", STUDIES),
    Option("model", "NAME", "The process. [default: sis]", choices=MODELS),
    Option("method", "NAME", "The restart rule. [default: rat]", ("run",), METHODS),
    Option(
        "method",
        "NAMES",
        "Restart rules, separated by commas. [default: rat]",
        STUDIES,
        METHODS,
        repeatable=True,
    ),
    Option("lambda", "RATE", "Infection rate.", ("run",)),
    Option(
        "lambda",
        "RATES",
        "Infection rates: a,b,c or start:stop:count or start:stop:count:log. "
        "[default: chosen from the network]",
        STUDIES,
        repeatable=True,
    ),
    Option("mu", "RATE", "Healing rate. [default: 1]"),
    Option("eta", "RATE", "Infection rate between the layers of a multiplex."),
    Option("eta-ratio", "RATIO", "The same, as a multiple of lambda."),
    Option("alpha", "RATE", "Rate at which immunity is lost (sirs)."),
    Option("n-conf", "COUNT", "Stored configurations (sqs). [default: 100]"),
    Option("p-rep", "RATE", "Replacements per unit of simulated time (sqs). [default: 0.01]"),
    Option(
        "rat-history",
        "NAME",
        "Activity that weights a restart (rat); full is the paper's rule. [default: window]",
        choices=RAT_HISTORIES,
    ),
    Option(
        "t-relax", "TIME", "Relaxation time of each chain. [default: until the start is forgotten]"
    ),
    Option("t-avg", "TIME", "Averaging time, over all chains. [default: until --precision is met]"),
    Option("steps", "COUNT", "Average over this many steps, instead of --t-avg."),
    Option("chains", "COUNT", "Chains of each point. [default: 4, or 1 with --t-avg or --steps]"),
    Option(
        "estimator",
        "NAME",
        "plain gives the bare time averages, without control variates. [default: controlled]",
        choices=ESTIMATORS,
    ),
    Option("precision", "FRACTION", "Relative error wanted on <n> and chi. [default: 0.01]"),
    Option("max-events", "COUNT", "End a point after this many events, converged or not."),
    Option("max-wall", "SECONDS", "End a point after this much wall time, converged or not."),
    Option("peak", "NAME", "The peak of chi to follow. [default: highest]", ("fss",), PEAKS),
    Option("seed", "INTEGER", "Master seed. [default: drawn, printed and stored]"),
    Option("jobs", "COUNT", "Chains simulated at once. [default: all available cores]"),
    Option("scheduler", "ADDRESS", "Run the chains on this Dask scheduler."),
    Option("output", "FILE", "HDF5 result file. The same command resumes it.", short="-o"),
    Option("checkpoint-every", "SECONDS", "Wall time between checkpoints. [default: 60]"),
    Option("plot", "FILE", "Also draw the result, as PNG, PDF or SVG."),
    Option("force", None, "Replace what the output holds."),
    Option("json", None, "Print the result as JSON."),
    Option("quiet", None, "Print no progress or notices; warnings and errors remain."),
)


def options_of(command: str) -> dict[str, Option]:
    return {option.key: option for option in OPTIONS if command in option.commands}
