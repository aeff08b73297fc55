"""The options of run, sweep, fss and theory: each is a flag, a YAML key and a Python keyword.

An option is declared by its row here. The flags, their help, the keywords of the Python functions
and the manual's table follow from the rows (`make options`), and `Spec` has a field for the value.
Nothing heavy is imported, so that `--help` is quick.
"""

from typing import NamedTuple

from qscli.types.models import MODELS
from qscli.types.point_spec import ENGINES, ESTIMATORS, MAX_CHAINS, METHODS, RAT_HISTORIES

COMMANDS = ("run", "sweep", "fss")
SIMULATING = (*COMMANDS, "outbreak")
WITH_THEORY = (*SIMULATING, "theory")
STUDIES = ("sweep", "fss")
THEORIES = ("hmf", "qmf", "pqmf", "nonbacktracking")
THEORY_TABLES = ("thresholds", "prevalence", "activity")
COMPONENTS = ("largest", "all")
STRATEGIES = ("random", "degree", "acquaintance")
VARIED_OPTIONS = ("mu", "alpha", "eta", "eta-ratio", "theta", "group-gain", "group-lambda", "nu")
PEAKS = ("first", "last", "highest")

# Giving one of a pair as a flag also overrides the other in the file.
EXCLUSIVE = (("eta", "eta-ratio"), ("t-avg", "steps"), ("group-gain", "group-lambda"))

# Within these ranges, squares and products of rates and times still fit in a double.
_RATE, _POSITIVE = (0, 1e100), (1e-100, 1e100)
_LARGEST_COUNT = 2**63 - 1


class Option(NamedTuple):
    key: str
    metavar: str | None  # None for a switch
    help: str
    commands: tuple[str, ...] = COMMANDS
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    short: str | None = None
    within: tuple[float, float] | None = None  # the range of a number, with both ends included
    annotation: str = ""  # the type of the keyword, where the metavar does not give it
    in_python: str = ""  # the help of the keyword, where that of the flag would mislead
    printing: bool = False  # it only chooses what the command prints, so it is no keyword


OPTIONS = (
    Option("config", "FILE", "Read options from a YAML file; flags override it.", WITH_THEORY),
    Option(
        "network",
        "SOURCE",
        "A file, - for standard input, or family:key=value,... Repeat it for a multiplex.",
        WITH_THEORY,
        repeatable=True,
        annotation="Any",
        in_python="A file, a generator such as `ucm:n=1e5,gamma=2.3`, a graph of networkx or "
        "igraph, a hypergraph of XGI, a NumPy or SciPy matrix, a DataFrame or an array of edges, "
        "or a list of pairs or groups. A list of networks is a multiplex.",
    ),
    Option(
        "sweeps",
        "FILE",
        "Fit finished sweeps, without simulating.",
        ("fss",),
        repeatable=True,
        annotation="FilePath | Sequence[FilePath]",
    ),
    Option("format", "NAME", "Format of the network files. [default: guessed]", WITH_THEORY),
    Option(
        "columns",
        "SOURCE,TARGET[,WEIGHT]",
        "A table's columns, by name or by number from 1; of memberships, VERTEX,GROUP. "
        "[default: the one plausible reading]",
        WITH_THEORY,
        annotation="str | Sequence[str | int]",
    ),
    Option("weighted", None, "Keep the weights of the edges, as factors of lambda.", WITH_THEORY),
    Option("directed", None, "An edge u v lets u infect v, and not v infect u.", WITH_THEORY),
    Option(
        "vertex-rates",
        "FILE",
        "A table of label and any of the factors healing, susceptibility and infectivity.",
        WITH_THEORY,
        annotation="Any",
        in_python="A file, a DataFrame or a dict of columns, with `label` and any of the factors "
        "`healing`, `susceptibility` and `infectivity`.",
    ),
    Option("temporal", None, "Keep the times of a contact list, and repeat the list.", WITH_THEORY),
    Option(
        "time-column",
        "COLUMN",
        "The column of the times, by name or by number from 1. [default: the evident one]",
        WITH_THEORY,
        annotation="str | int",
    ),
    Option(
        "resolution",
        "TIME",
        "The duration of a contact. [default: the greatest common divisor of the steps in time]",
        WITH_THEORY,
        within=_POSITIVE,
    ),
    Option(
        "period",
        "TIME",
        "The time after which the contact list repeats. [default: its length]",
        WITH_THEORY,
        within=_POSITIVE,
    ),
    Option("component", "NAME", "Vertices to keep. [default: largest]", WITH_THEORY, COMPONENTS),
    Option(
        "immunize",
        "STRATEGY:FRACTION",
        "Immunize this fraction of the vertices: random, by degree, or by acquaintance.",
        WITH_THEORY,
    ),
    Option(
        "sizes", "N,N,...", "Numbers of vertices to generate.", ("fss", "theory"), within=(2, 2**29)
    ),
    Option(
        "samples",
        "COUNT",
        "Independent random networks, or draws of the immunized. [default: 1]",
        (*STUDIES, "outbreak", "theory"),
        within=(1, 100_000),
    ),
    Option(
        "vary",
        "NAME=VALUES",
        "Repeat the study for each value of a model's option or parameter, of immunize, or of a "
        "generator's key, as in network.gamma=2.2:3:5.",
        (*STUDIES, "outbreak", "theory"),
        repeatable=True,
        annotation="str | Mapping[str, Numbers]",
        in_python="Repeat the study for each value of a model's option or parameter, of "
        "`immunize`, or of a generator's key, as in `{'network.gamma': [2.3, 2.7]}`.",
    ),
    Option(
        "model",
        "FILE",
        "The process, or a YAML table of transitions. [default: sis]",
        WITH_THEORY,
        tuple(MODELS),
        annotation="FilePath | Mapping[str, Any]",
        in_python=f"The process ({', '.join(MODELS)}), a model file, or the contents of one as "
        "a dict. [default: sis]",
    ),
    Option(
        "set",
        "NAME=VALUE",
        "Override a parameter of the model file.",
        WITH_THEORY,
        repeatable=True,
        annotation="str | Sequence[str] | Mapping[str, float]",
        in_python="Override parameters of the model file, as in `{'ratio': 0.8}`.",
    ),
    Option(
        "method",
        "NAME",
        "The restart rule. [default: rat; sqs with --temporal, a law, pcp or a sandpile]",
        ("run",),
        METHODS,
    ),
    Option(
        "method",
        "NAMES",
        "Restart rules, separated by commas. [default: rat; sqs with --critical, --temporal, "
        "a law, pcp or a sandpile]",
        STUDIES,
        METHODS,
        repeatable=True,
    ),
    Option(
        "lambda", "RATE", "Infection rate, or the density of a sandpile.", ("run",), within=_RATE
    ),
    Option(
        "lambda",
        "RATES",
        "Infection rates, or a sandpile's densities: a,b,c or start:stop:count or "
        "start:stop:count:log. [default: chosen from the network]",
        (*STUDIES, "theory"),
        repeatable=True,
        within=_RATE,
    ),
    Option(
        "lambda",
        "RATES",
        "Infection rates: a,b,c or start:stop:count or start:stop:count:log.",
        ("outbreak",),
        repeatable=True,
        within=_RATE,
    ),
    Option(
        "start",
        "all|random|LABELS",
        "The vertices that are infected at first: all, a random one in each run, or those with "
        "these labels. [default: random]",
        ("outbreak",),
        annotation="str | int | Sequence[Any]",
    ),
    Option(
        "t-max",
        "TIME",
        "The time up to which the runs are recorded. [default: 100 lifetimes of an infection]",
        ("outbreak",),
        within=_POSITIVE,
    ),
    Option(
        "runs",
        "COUNT",
        "Outbreaks at each rate. [default: 1000]",
        ("outbreak",),
        within=(1, 10**12),
        annotation="float",
    ),
    Option(
        "coverage",
        "FRACTION",
        "Stop a run as endemic once it has ever infected this share of the vertices.",
        ("outbreak",),
        within=(1e-9, 1),
    ),
    Option(
        "engine",
        "NAME",
        "The event loop, 512 copies at once, or the event queue; auto takes the event loop where "
        "it can. "
        "[default: auto]",
        ("outbreak",),
        ENGINES,
    ),
    Option(
        "max-events",
        "COUNT",
        "End the runs at one rate after this many events, of which half may follow --t-max. "
        "[default: 2e10, of which 5e8 may follow --t-max]",
        ("outbreak",),
        within=(1, _LARGEST_COUNT),
        annotation="float",
    ),
    Option("mu", "RATE", "Healing rate. [default: 1]", WITH_THEORY, within=_POSITIVE),
    Option(
        "eta",
        "RATE",
        "Infection rate between the layers of a multiplex.",
        WITH_THEORY,
        within=_RATE,
    ),
    Option("eta-ratio", "RATIO", "The same, as a multiple of lambda.", WITH_THEORY, within=_RATE),
    Option(
        "alpha",
        "RATE",
        "Rate at which immunity is lost (sirs, or a model file).",
        WITH_THEORY,
        within=_POSITIVE,
    ),
    Option(
        "theta",
        "FRACTION",
        "How much of a group must be infected (critical-mass); 1 is simplicial. [default: 0]",
        WITH_THEORY,
        within=(0, 1),
    ),
    Option(
        "group-gain",
        "FACTOR",
        "What each member beyond two adds to a group's rate (critical-mass). [default: 0]",
        WITH_THEORY,
        within=(0, 1e30),
    ),
    Option(
        "group-lambda",
        "RATE",
        "The rate of groups of three or more, which then does not follow lambda.",
        WITH_THEORY,
        within=_RATE,
    ),
    Option(
        "nu",
        "EXPONENT",
        "A group's rate goes as its infected to this power (nonlinear).",
        WITH_THEORY,
        within=(0, 10),
    ),
    Option(
        "recovery-time",
        "LAW",
        "The law of the time to heal, with the mean 1/mu: exponential, gamma:shape=K, "
        "weibull:shape=K, lognormal:sigma=S or fixed.",
        SIMULATING,
    ),
    Option(
        "transmission-time",
        "LAW",
        "The same for the time between transmissions along an edge, with the mean 1/lambda.",
        SIMULATING,
    ),
    Option(
        "engine",
        "NAME",
        "The event loop, 512 copies at once, or the event queue that times and laws need; auto "
        "takes the fastest that applies. "
        "[default: auto]",
        choices=ENGINES,
    ),
    Option("n-conf", "COUNT", "Stored configurations (sqs). [default: 100]", within=(1, 10**6)),
    Option(
        "p-rep",
        "RATE",
        "Replacements per unit of simulated time (sqs). [default: auto, 0.01 times the rate of "
        "recovery]",
        within=(1e-102, 1e100),
        annotation='float | Literal["auto"]',
    ),
    Option(
        "rat-history",
        "NAME",
        "Activity that weights a restart (rat); full is the paper's rule. [default: window]",
        choices=RAT_HISTORIES,
    ),
    Option(
        "t-relax",
        "TIME",
        "Relaxation time of each chain. [default: until the start is forgotten]",
        within=_RATE,
    ),
    Option(
        "t-avg",
        "TIME",
        "Averaging time, over all chains. [default: until --precision is met]",
        within=_POSITIVE,
    ),
    Option(
        "steps",
        "COUNT",
        "Average over this many steps in all, instead of --t-avg.",
        within=(1, _LARGEST_COUNT),
        annotation="float",
    ),
    Option(
        "chains",
        "COUNT",
        "Chains, or populations of replicas, of each point. [default: 4 to 16, or 1 chain with "
        "--t-avg or --steps]",
        within=(1, MAX_CHAINS),
    ),
    Option(
        "estimator",
        "NAME",
        "plain gives the bare time averages, without the event loop's control variates. Replicas "
        "always give those. [default: controlled]",
        choices=ESTIMATORS,
    ),
    Option(
        "precision",
        "FRACTION",
        "Relative error wanted on <n> and chi. [default: 0.01]",
        within=(1e-30, 0.999999),
    ),
    Option(
        "lifespan-precision",
        "FRACTION",
        "Go on until the lifespan has this relative error, however rare extinctions are.",
        within=(1e-6, 0.999999),
    ),
    Option(
        "max-events",
        "COUNT",
        "End a point after this many events, or moves of replicas. "
        "[default: for automatic lengths, 1.2e11 moves, or 2e10 events and at least 500 a site]",
        within=(1, _LARGEST_COUNT),
        annotation="float",
    ),
    Option(
        "max-wall",
        "SECONDS",
        "End a point after so many seconds of all chains; not reproducible.",
        within=_POSITIVE,
        commands=SIMULATING,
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
    Option("table", "NAME", "Print one table.", ("theory",), THEORY_TABLES, printing=True),
    Option("csv", None, "Print CSV: the prevalence, or --table.", ("theory",), printing=True),
    Option(
        "seed",
        "INTEGER",
        "Master seed. [default: drawn, printed and stored]",
        WITH_THEORY,
        within=(0, _LARGEST_COUNT),
    ),
    Option(
        "jobs",
        "COUNT",
        "Chains simulated at once. [default: all available cores]",
        within=(1, 10**6),
        commands=SIMULATING,
    ),
    Option("scheduler", "ADDRESS", "Run the chains on this Dask scheduler.", commands=SIMULATING),
    Option(
        "output",
        "FILE",
        "HDF5 result file. The same command resumes it.",
        short="-o",
        commands=SIMULATING,
    ),
    Option(
        "checkpoint-every",
        "SECONDS",
        "Wall time between checkpoints; needs -o. [default: 60]",
        within=_POSITIVE,
        commands=SIMULATING,
    ),
    Option("plot", "FILE", "Also draw the result, as PNG, PDF or SVG.", commands=SIMULATING),
    Option("force", None, "Replace what the output holds.", commands=SIMULATING),
    Option(
        "points", None, "Print the table of points, however long it is.", STUDIES, printing=True
    ),
    Option("json", None, "Print the result as JSON.", WITH_THEORY, printing=True),
    Option("quiet", None, "Print no progress or notices; warnings and errors remain.", WITH_THEORY),
)

RANGES = {option.key: option.within for option in OPTIONS if option.within}


def options_of(command: str) -> dict[str, Option]:
    return {option.key: option for option in OPTIONS if command in option.commands}
