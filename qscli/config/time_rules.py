"""Which options go with contact lists and with laws of waiting times."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from qscli.config import laws, values
from qscli.config.sources import is_generated
from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.types.models import MODELS
from qscli.types.point_spec import AUTO, QUEUE

if TYPE_CHECKING:
    from qscli.types.network import Network

_WITH_LAWS = ("sis", "sirs", "sir")


def check_times(spec: Spec, names: Mapping[str, str]) -> None:
    """`names` has, for each option that was given, what to call it in a message."""
    for key in ("time-column", "resolution", "period"):
        if key in names and not spec.temporal:
            raise InputError(f"{names[key]} applies only to a contact list; add --temporal")
    if spec.temporal and (len(spec.sources) > 1 or is_generated(spec.sources[0])):
        raise InputError("--temporal needs one contact list; give a single file as --network")
    given = {"recovery-time": spec.recovery_time, "transmission-time": spec.transmission_time}
    for key, law in given.items():
        if law and spec.model not in map(MODELS.get, _WITH_LAWS):
            raise InputError(
                f"{names[key]} applies only to --model {', '.join(_WITH_LAWS)}; in a model file, "
                "give a transition a `time`"
            )
        if law:
            values.parsed(names[key], laws.complete, law)
    if spec.temporal and spec.transmission_time:
        raise InputError(
            f"{names['transmission-time']} does not apply to a contact list, whose contacts come "
            "and go; remove it"
        )
    if spec.with_laws and (spec.command == "theory" or "theory" in names):
        raise InputError(f"the theories assume exponential times, and do not take {spec.with_laws}")
    if spec.queued and spec.model.group_options:
        raise InputError(f"{spec.queued} does not apply to groups; choose a model of pairs")
    if spec.queued and spec.command != "theory":
        _check_queue(spec, names)


def _check_queue(spec: Spec, names: Mapping[str, str]) -> None:
    if spec.engine not in (AUTO, QUEUE):
        raise InputError(
            f"--engine {spec.engine} does not take {spec.queued}; use --engine queue or auto"
        )
    if "steps" in names:
        raise InputError(f"{names['steps']} does not apply to the queue engine; use --t-avg")
    if "rat" in spec.methods:
        missing = "the ages of the infections" if spec.with_laws else "the phase of the list"
        reason = f", since its restarts know nothing of {missing}" * bool(
            spec.with_laws or spec.temporal
        )
        raise InputError(f"--method rat does not take {spec.queued}{reason}; use --method sqs")
    if "rbc" in spec.methods and spec.with_laws:
        raise InputError(
            f"--method rbc does not take {spec.with_laws}, since a recovery whose time has come "
            "cannot be undone; use --method sqs, hub or uniform"
        )
    for law in (law for law in spec.stay_laws if law.has_heavy_tail and "sqs" in spec.methods):
        raise InputError(
            f"a recovery time of the law {law} has a heavier tail than the exponential, and so no "
            "quasistationary distribution for --method sqs; use --method uniform"
        )


def check_timed_network(spec: Spec, network: "Network") -> None:
    if network.schedule and not spec.temporal:
        raise InputError(f"{spec.sources[0]} was saved as a contact list; give --temporal")
    if spec.queued and network.layers > 1:
        raise InputError(f"{spec.queued} does not apply to a multiplex; give a single layer")
