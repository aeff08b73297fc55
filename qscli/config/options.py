"""The options of run, sweep, fss and theory: each is a flag, a YAML key and a Python keyword.

A new option is one row here and one field of `Spec`. Nothing heavy is imported, for `--help`.
"""

from typing import NamedTuple

from qscli.types.models import MODELS
from qscli.types.point_spec import ENGINES, ESTIMATORS, MAX_CHAINS, METHODS, RAT_HISTORIES

COMMANDS = ("run", "sweep", "fss")
WITH_THEORY = (*COMMANDS, "theory")
STUDIES = ("sweep", "fss")
THEORIES = ("hmf", "qmf", "pqmf", "nonbacktracking")
THEORY_TABLES = ("thresholds", "prevalence", "activity")
COMPONENTS = ("largest", "all")
STRATEGIES = ("random", "degree", "acquaintance")
VARIED_OPTIONS = ("mu", "alpha", "eta", "eta-ratio", "theta", "group-gain", "group-lambda", "nu")
PEAKS = ("first", "last", "highest")

# Giving one of a pair as a flag also overrides the other in the file.
EXCLUSIVE = (("eta", "eta-ratio"), ("t-avg", "steps"), ("group-gain", "group-lambda"))

# Of each numeric option, both ends included. Squares and products of rates and times stay doubles.
_LARGEST_COUNT = 2**63 - 1
RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("lambda", "eta", "eta-ratio", "group-lambda", "t-relax"), (0, 1e100)),
    **dict.fromkeys(("mu", "alpha", "t-avg"), (1e-100, 1e100)),
    "p-rep": (1e-102, 1e100),  # down to the default at the least mu
    **dict.fromkeys(("max-wall", "checkpoint-every"), (1e-100, 1e100)),
    **dict.fromkeys(("steps", "max-events"), (1, _LARGEST_COUNT)),
    "group-gain": (0, 1e30),
    "theta": (0, 1),
    "nu": (0, 10),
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
    Option("config", "FILE", "Read options from a YAML file; flags override it.", WITH_THEORY),
    Option(
        "network",
        "SOURCE",
        "A file, - for standard input, or family:key=value,... Repeat it for a multiplex.",
        WITH_THEORY,
        repeatable=True,
    ),
    Option("sweeps", "FILE", "Fit finished sweeps, without simulating.", ("fss",), repeatable=True),
    Option("format", "NAME", "Format of the network files. [default: guessed]", WITH_THEORY),
    Option(
        "columns",
        "SOURCE,TARGET[,WEIGHT]",
        "A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP. "
        "[default: the one plausible reading]",
        WITH_THEORY,
    ),
    Option("weighted", None, "Keep the weights of the edges, as factors of lambda.", WITH_THEORY),
    Option("directed", None, "An edge u v lets u infect v, and not v infect u.", WITH_THEORY),
    Option(
        "vertex-rates",
        "FILE",
        "A table of label and any of the factors healing, susceptibility and infectivity.",
        WITH_THEORY,
    ),
    Option("component", "NAME", "Vertices to keep. [default: largest]", WITH_THEORY, COMPONENTS),
    Option(
        "immunize",
        "STRATEGY:FRACTION",
        "Immunize this fraction of the vertices: random, by degree, or by acquaintance.",
        WITH_THEORY,
    ),
    Option("sizes", "N,N,...", "Numbers of vertices to generate.", ("fss", "theory")),
    Option(
        "samples",
        "COUNT",
        "Independent random networks, or draws of the immunized. [default: 1]",
        (*STUDIES, "theory"),
    ),
    Option(
        "vary",
        "NAME=VALUES",
        "Repeat the study for each value of a model's option or parameter, of immunize, or of a "
        "generator's key, as in network.gamma=2.2:3:5.",
        (*STUDIES, "theory"),
        repeatable=True,
    ),
    Option(
        "model",
        "FILE",
        "The process, or a YAML table of transitions. [default: sis]",
        WITH_THEORY,
        tuple(MODELS),
    ),
    Option(
        "set", "NAME=VALUE", "Override a parameter of the model file.", WITH_THEORY, repeatable=True
    ),
    Option("method", "NAME", "The restart rule. [default: rat]", ("run",), METHODS),
    Option(
        "method",
        "NAMES",
        "Restart rules, separated by commas. [default: rat; sqs with --critical]",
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
        (*STUDIES, "theory"),
        repeatable=True,
    ),
    Option("mu", "RATE", "Healing rate. [default: 1]", WITH_THEORY),
    Option("eta", "RATE", "Infection rate between the layers of a multiplex.", WITH_THEORY),
    Option("eta-ratio", "RATIO", "The same, as a multiple of lambda.", WITH_THEORY),
    Option("alpha", "RATE", "Rate at which immunity is lost (sirs, or a model file).", WITH_THEORY),
    Option(
        "theta",
        "FRACTION",
        "How much of a group must be infected (critical-mass); 1 is simplicial. [default: 0]",
        WITH_THEORY,
    ),
    Option(
        "group-gain",
        "FACTOR",
        "What each member beyond two adds to a group's rate (critical-mass). [default: 0]",
        WITH_THEORY,
    ),
    Option(
        "group-lambda",
        "RATE",
        "The rate of groups of three or more, which then does not follow lambda.",
        WITH_THEORY,
    ),
    Option(
        "nu",
        "EXPONENT",
        "A group's rate goes as its infected to this power (nonlinear).",
        WITH_THEORY,
    ),
    Option(
        "engine",
        "NAME",
        "The event loop, or 512 copies at once; auto takes the faster for each point. "
        "[default: auto]",
        choices=ENGINES,
    ),
    Option("n-conf", "COUNT", "Stored configurations (sqs). [default: 100]"),
    Option(
        "p-rep",
        "RATE",
        "Replacements per unit of simulated time (sqs). [default: auto, 0.01 times the rate of "
        "recovery]",
    ),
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
    Option("steps", "COUNT", "Average over this many steps in all, instead of --t-avg."),
    Option(
        "chains",
        "COUNT",
        "Chains, or populations of replicas, of each point. [default: 4 to 16, or 1 chain with "
        "--t-avg or --steps]",
    ),
    Option(
        "estimator",
        "NAME",
        "plain gives the bare time averages, without the event loop's control variates. Replicas "
        "always give those. [default: controlled]",
        choices=ESTIMATORS,
    ),
    Option("precision", "FRACTION", "Relative error wanted on <n> and chi. [default: 0.01]"),
    Option(
        "max-events",
        "COUNT",
        "End a point after this many events, or moves of replicas. "
        "[default: for automatic lengths, 2e10 events or 1.2e11 moves]",
    ),
    Option(
        "max-wall", "SECONDS", "End a point after so many seconds of all chains; not reproducible."
    ),
    Option("peak", "NAME", "The peak of chi to follow. [default: highest]", ("fss",), PEAKS),
    Option(
        "critical", None, "Find the critical point and its exponents, by a data collapse.", ("fss",)
    ),
    Option(
        "theory",
        "NAMES",
        "Theories, separated by commas. [default: all]",
        ("theory",),
        THEORIES,
        repeatable=True,
    ),
    Option(
        "theory",
        "NAMES",
        "Lay these theories over --plot, separated by commas.",
        STUDIES,
        THEORIES,
        repeatable=True,
    ),
    Option("table", "NAME", "Print one table.", ("theory",), THEORY_TABLES),
    Option("csv", None, "Print CSV: the prevalence, or --table.", ("theory",)),
    Option("seed", "INTEGER", "Master seed. [default: drawn, printed and stored]", WITH_THEORY),
    Option("jobs", "COUNT", "Chains simulated at once. [default: all available cores]"),
    Option("scheduler", "ADDRESS", "Run the chains on this Dask scheduler."),
    Option("output", "FILE", "HDF5 result file. The same command resumes it.", short="-o"),
    Option("checkpoint-every", "SECONDS", "Wall time between checkpoints; needs -o. [default: 60]"),
    Option("plot", "FILE", "Also draw the result, as PNG, PDF or SVG."),
    Option("force", None, "Replace what the output holds."),
    Option("points", None, "Print the table of points, however long it is.", STUDIES),
    Option("json", None, "Print the result as JSON.", WITH_THEORY),
    Option("quiet", None, "Print no progress or notices; warnings and errors remain.", WITH_THEORY),
)


def options_of(command: str) -> dict[str, Option]:
    return {option.key: option for option in OPTIONS if command in option.commands}
