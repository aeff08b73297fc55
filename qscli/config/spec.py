"""The validated specification of a command."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
)

from qscli.config import assignments, laws, model_file, values
from qscli.config.assignments import Immunization, Variation
from qscli.config.options import COMPONENTS, PEAKS, RANGES, THEORIES, THEORY_TABLES, options_of
from qscli.config.sources import describe, is_generated
from qscli.types.laws import Law
from qscli.types.models import GROUP_OPTIONS, MODELS, SIS, GroupRule, Model
from qscli.types.network import Timing
from qscli.types.outbreaks import DEFAULT_LIFETIMES, DEFAULT_RUNS, OUTBREAK, RANDOM, Outbreak
from qscli.types.point_spec import (
    AUTO,
    DEFAULT_P_REP,
    DEFAULT_PRECISION,
    ENGINES,
    ESTIMATORS,
    EVENTS,
    LEAST_POPULATIONS,
    METHODS,
    QUEUE,
    RAT_HISTORIES,
    PointSpec,
    default_p_rep,
)

# The options that belong to one method.
METHOD_OF = {"n-conf": "sqs", "p-rep": "sqs", "rat-history": "rat"}
# These change no number in a result, so they are not stored with it.
OPERATIONAL = ("jobs", "scheduler", "output", "checkpoint-every", "plot", "force", "json", "quiet")
_UNSTORED = (*OPERATIONAL, "config", "theory", "points", "set")  # the model holds what is set
# What still has a meaning when fss reads finished sweeps.
FITTING = ("sweeps", "method", "lambda", "peak", "critical")
IN_MEMORY = "<table>"  # stands for vertex rates that came from no file


def _listed(value: Any) -> list[Any]:
    members = list(value) if isinstance(value, list | tuple) else [value]
    if not members or any(m is None or isinstance(m, list | tuple) for m in members):
        raise ValueError("must be one entry or a plain list, without empty entries")
    return members


def _sources(value: Any) -> tuple[Any, ...]:
    return tuple(os.fspath(s) if isinstance(s, os.PathLike) else s for s in _listed(value))


def _table(value: Any) -> Any:
    return value if hasattr(value, "keys") else values.path(value)


def _paths(value: Any) -> tuple[Path, ...]:
    return tuple(map(values.path, _listed(value)))


def _some_of(choices: tuple[str, ...]) -> BeforeValidator:
    return BeforeValidator(
        lambda value: tuple(dict.fromkeys(map(values.choice(choices), values.items(value))))
    )


def _sizes(value: Any) -> tuple[int, ...]:
    return tuple(sorted(set(map(values.count, values.items(value)))))


def within_range(key: str, value: float) -> float:
    least, most = RANGES[key]
    if not least <= value <= most:
        bound = f"at least {least:g}" if value < least else f"at most {most:g}"
        raise ValueError(f"must be {bound}, not {value:.12g}")
    return value


def _real_or_auto(value: Any) -> float | str:
    return "auto" if str(value).strip().lower() == "auto" else values.real(value)


Real = Annotated[float, BeforeValidator(values.real)]
Count = Annotated[int, BeforeValidator(values.count)]
Switch = Annotated[bool, BeforeValidator(values.switch)]
File = Annotated[Path, BeforeValidator(values.path)]


class Spec(BaseModel):
    """Fields are named as the options, except where an alias says otherwise."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", alias_generator=lambda name: name.replace("_", "-")
    )

    command: str
    config: File | None = None
    sources: Annotated[tuple[Any, ...], BeforeValidator(_sources)] = Field((), alias="network")
    sweeps: Annotated[tuple[Path, ...], BeforeValidator(_paths)] = ()
    format: str | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(values.columns)] = ()
    weighted: Switch = False
    directed: Switch = False
    vertex_rates: Annotated[Any, BeforeValidator(_table)] = None  # a path, or a table in memory
    temporal: Switch = False
    time_column: Annotated[str, BeforeValidator(str)] | None = None
    resolution: Real | None = None
    period: Real | None = None
    component: Annotated[str, BeforeValidator(values.choice(COMPONENTS))] = "largest"
    immunize: Annotated[Immunization, PlainValidator(assignments.immunization)] | None = None
    vary: Annotated[Variation, PlainValidator(assignments.variation)] | None = None
    sizes: Annotated[tuple[int, ...], BeforeValidator(_sizes)] = ()  # ascending
    samples: Count = 1
    model: Annotated[Model, PlainValidator(model_file.model)] = SIS
    overrides: Annotated[dict[str, float], PlainValidator(assignments.overrides)] = Field(
        {}, alias="set"
    )
    methods: Annotated[tuple[str, ...], _some_of(METHODS)] = Field(("rat",), alias="method")
    # Ascending; empty where the study chooses them.
    lambdas: Annotated[tuple[float, ...], BeforeValidator(values.rates)] = Field((), alias="lambda")
    mu: Real = PointSpec.healing_rate
    eta: Real | None = None
    eta_ratio: Real | None = None
    alpha: Real | None = None
    theta: Real = 0.0
    group_gain: Real = 0.0
    group_lambda: Real | None = None
    nu: Real = 0.0
    recovery_time: Annotated[Law, PlainValidator(laws.law)] | None = None
    transmission_time: Annotated[Law, PlainValidator(laws.law)] | None = None
    engine: Annotated[str, BeforeValidator(values.choice(ENGINES))] = AUTO
    n_conf: Count = PointSpec.n_conf
    replacement: Annotated[float | Literal["auto"], BeforeValidator(_real_or_auto)] = Field(
        "auto", alias="p-rep"
    )
    rat_history: Annotated[str, BeforeValidator(values.choice(RAT_HISTORIES))] = "window"
    estimator: Annotated[str, BeforeValidator(values.choice(ESTIMATORS))] = PointSpec.estimator
    t_relax: Real | None = None
    t_avg: Real | None = None
    steps: Count | None = None
    chains: Count | None = None
    precision: Real = DEFAULT_PRECISION
    lifespan_precision: Real | None = None
    max_events: Count | None = None
    max_wall: Real | None = None
    start: Annotated[tuple[str, ...], BeforeValidator(values.labels)] = RANDOM
    t_max: Real | None = None
    runs: Count = DEFAULT_RUNS
    coverage: Real | None = None
    peak: Annotated[str, BeforeValidator(values.choice(PEAKS))] = "highest"
    critical: Switch = False
    theories: Annotated[tuple[str, ...], _some_of(THEORIES)] = Field(THEORIES, alias="theory")
    table: Annotated[str, BeforeValidator(values.choice(THEORY_TABLES))] | None = None
    as_csv: Switch = Field(False, alias="csv")
    seed: Count | None = None  # the runner's copy always has one
    jobs: Count | None = None
    scheduler: str | None = None
    output: File | None = None
    checkpoint_every: Real = 60.0
    plot: File | None = None
    force: Switch = False
    points: Switch = False
    as_json: Switch = Field(False, alias="json")
    quiet: Switch = False

    @field_validator("*")
    @classmethod
    def _within_range(cls, value: Any, info: ValidationInfo) -> Any:
        key = cls.model_fields[info.field_name or ""].alias
        if key in RANGES and value not in (None, "auto"):
            for own in value if isinstance(value, tuple) else [value]:
                within_range(key, own)
        return value

    def given(self, key: str) -> bool:
        """Whether the user set this option, rather than leaving its default."""
        return _FIELD_OF[key] in self.model_fields_set and not (
            key == "p-rep" and self.replacement == "auto"
        )

    def recovery_rate(self, healing_scale: float = 1.0) -> float:
        """As that of a point, but with mu for any lambda that it depends on."""
        rates = {"lambda": self.mu, "mu": self.mu * healing_scale, "alpha": self.alpha or 0.0}
        return self.model.recovery_rate(rates)

    @property
    def p_rep(self) -> float:
        """If it is automatic, a point also takes the network's factors of healing into account."""
        given = self.replacement
        return default_p_rep(self.recovery_rate()) if given == "auto" else given

    def continuing(self, stored: "Spec") -> "Spec":
        """With the stored values of the options that were left at their defaults: the engine, and
        p-rep, whose default ignored the unit of time up to 0.2.0."""
        spec = self if self.given("engine") else self.updated({"engine": stored.engine})
        has_changed = self.settings().get("p-rep") not in (None, DEFAULT_P_REP)
        if has_changed and not self.given("p-rep") and stored.replacement == DEFAULT_P_REP:
            return spec.updated({"p-rep": DEFAULT_P_REP})
        return spec

    def options_of_events(self, method: str) -> list[str]:
        """Those given for this method that only the event loop has."""
        given = {
            "n-conf": self.given("n-conf"),
            "p-rep": self.given("p-rep"),
            "rat-history": self.rat_history == "full",
        }
        few = ["chains"] * ((self.chains or LEAST_POPULATIONS) < LEAST_POPULATIONS)
        return [key for key in given if given[key] and METHOD_OF[key] == method] + few

    def needs_events(self, method: str) -> bool:
        """Whether `auto` keeps to the event loop, and with it to the paper's protocol."""
        lengths = self.t_relax, self.t_avg, self.steps
        return bool(self.options_of_events(method)) or lengths != (None, None, None)

    @property
    def chooses_precision(self) -> bool:
        """Whether a search for rates is also free to set the precision of each point."""
        return not (self.lambdas or self.given("precision") or self.t_avg or self.steps)

    @property
    def loading(self) -> dict[str, Any]:
        """The options that make a network of the sources, as keywords of `load_network`."""
        names = "format", "columns", "weighted", "directed", "vertex_rates", "component", "immunize"
        groups = bool(self.model.group_options)
        timing = Timing(self.time_column, self.resolution, self.period) if self.temporal else None
        return {name: getattr(self, name) for name in names} | {"groups": groups, "timing": timing}

    @property
    def stay_laws(self) -> list[Law]:
        """The laws that are given for the time that a site stays in an active state."""
        moves = (move for move in self.model.transitions if move.source in self.model.active)
        return list(filter(None, [self.recovery_time, *(move.time for move in moves)]))

    @property
    def with_laws(self) -> str:
        """The option that gives a law to a waiting time, or "" if none does."""
        given = {
            "--recovery-time": self.recovery_time,
            "--transmission-time": self.transmission_time,
        }
        given[f"the times of {self.model}"] = next(
            filter(None, (t.time for t in self.model.transitions)), None
        )
        return next((name for name, law in given.items() if law), "")

    @property
    def queued(self) -> str:
        """The option that calls for the queue engine, or "" if none does."""
        return (
            self.with_laws
            or "--temporal" * self.temporal
            or "--engine queue" * (self.engine == QUEUE)
        )

    @property
    def outbreak(self) -> Outbreak | None:
        if self.command != OUTBREAK:
            return None
        t_max = self.t_max or DEFAULT_LIFETIMES / self.recovery_rate()
        return Outbreak(self.start, t_max, self.runs, self.coverage)

    @property
    def group_rule(self) -> GroupRule:
        return GroupRule(self.group_gain, self.theta, self.nu)

    def settings(self) -> dict[str, Any]:
        """Every option that applies and shapes the result, as plain values under its key."""
        found: dict[str, Any] = {}
        varied = self.vary and self.vary.name
        for key in options_of(self.command):
            value = getattr(self, _FIELD_OF[key])
            if key == "vertex-rates" and value is not None:
                value = str(value) if isinstance(value, Path) else IN_MEMORY
            if key in _UNSTORED or value is None or value == ():
                continue
            if key == varied == "immunize":
                value = value._replace(fraction=None)
            elif isinstance(value, Law) and (varied or "").startswith(f"{key}."):
                value = value._replace(parameter=None)
            elif key == varied and key not in self.model.parameters:
                continue
            if key in METHOD_OF and METHOD_OF[key] not in self.methods:
                continue
            if key in GROUP_OPTIONS and key not in self.model.group_options:
                continue
            if key == "group-gain" and (self.group_lambda is not None or varied == "group-lambda"):
                continue
            if self.sweeps and not (key in FITTING and self.given(key)):
                continue
            if value is False:
                continue
            if key == "peak" and (len(self.lambdas) == 1 or self.critical):
                continue
            if key == "precision" and self.chooses_precision:
                continue
            if key == "p-rep" and self.critical and self.chooses_precision and not self.given(key):
                continue
            fixed = self.vertex_rates is None and varied != "mu"
            if key == "p-rep" and fixed and self.model in MODELS.values():
                value = self.p_rep  # it is the same at every point
            elif key == "network":
                value = tuple(map(source_text, value))
            elif key == "model":
                value = value.setting()
            elif key == "immunize" or isinstance(value, Law):
                value = str(value)
            elif key == "vary":
                value = {value.name: list(value.values)}
            elif key == "sweeps":
                value = tuple(map(str, value))
            if isinstance(value, tuple):
                value = value[0] if len(value) == 1 and key != "start" else list(value)
            found[key] = value
        return found

    def to_yaml(self) -> str:
        """What `--config` needs to make the same result again."""
        settings = self.settings()
        if self.engine != EVENTS and not self.options_of_events("sqs"):
            for key in ("n-conf", "p-rep"):  # spelled out, they would ask for the event loop
                settings.pop(key, None)
        return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, width=1000)

    def updated(self, changes: Mapping[str, Any]) -> "Spec":
        """A copy with other values, already valid, under the given option keys."""
        return self.model_copy(update={_FIELD_OF[key]: value for key, value in changes.items()})


_FIELD_OF = {field.alias or name: name for name, field in Spec.model_fields.items()}


def is_file(source: Any) -> bool:
    return isinstance(source, str) and source != "-" and not is_generated(source)


def source_text(source: Any) -> str:
    return source if is_file(source) else describe(source)
