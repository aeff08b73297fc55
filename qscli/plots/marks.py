"""What a panel holds, as numbers and words. Nothing here or in the panels knows Matplotlib."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.keys import NETWORK, Variant
from qscli.types.results import Row

Role = Literal[
    "curve",  # symbols joined by a line
    "symbols",
    "line",  # too dense for a symbol at every point
    "guide",  # a fit or a limit
    "band",  # shaded from y - y_err to y + y_err
    "bistable",  # a band that the legend names so
    "vertices",  # of a drawing
    "unconverged",
    "peak",
    "unresolved",
    "lower edge",
    "upper edge",
]

_NAMES = {
    **{"mu": "μ", "alpha": "α", "eta": "η", "eta-ratio": "η/λ", "theta": "θ", "nu": "ν"},
    **{"group-gain": "group gain", "group-lambda": "λ of groups", "immunize": "immunized fraction"},
    **{"recovery-time.shape": "shape of the recovery time"},
    **{"recovery-time.sigma": "σ of the recovery time"},
    **{"transmission-time.shape": "shape of the transmission time"},
    **{"transmission-time.sigma": "σ of the transmission time"},
    **{"network.gamma": "γ", "network.sigma": "σ", "network.n": "N"},
}
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Series(NamedTuple):
    """Marks of one series share a look and a line of the legend."""

    method: str | None
    file: int
    label: str  # the file's
    size: int | None = None
    layer: str | None = None
    rate: float | None = None
    nth_rate: int = 0  # among the rates drawn for this method, file and size
    region: int | None = None  # by rising rate; it decides the colour
    variant: Variant | None = None


@dataclass(frozen=True)
class Marks:
    series: Series
    role: Role
    x: Floats
    y: Floats
    y_err: Floats | None = None  # NaN where unknown
    x_err: Floats | None = None
    faint: bool = False  # a further sample
    remark: str = ""  # for the legend


class Overlay(NamedTuple):
    """A line that is no measurement: vertical without `y`, and only words without `x`."""

    words: str
    style: int
    x: Floats
    y: Floats | None = None
    whole: bool = False  # the axes make room for it


class Drawing(NamedTuple):
    edges: Floats  # edges x ends x coordinates
    vertices: int


@dataclass(frozen=True)
class Panel:
    """A scale is linear, log, or auto to let the values decide. Only axis labels are mathtext, and
    not even that of x if it is a user's `own_words`."""

    x_label: str
    y_label: str
    marks: list[Marks]
    x_scale: str = "auto"
    y_scale: str = "auto"
    title: str = ""
    callouts: list[tuple[float, float, str]] = field(default_factory=list)
    overlays: list[Overlay] = field(default_factory=list)
    drawing: Drawing | None = None  # of a network, in place of axes
    own_words: bool = False


def column(rows: Iterable[Row], name: str) -> Floats:
    return np.array([row.get(name) for row in rows], dtype=float)


def name_text(name: str) -> str:
    """Of what --vary has varied."""
    return _NAMES.get(name) or name.removeprefix(NETWORK)


def size_text(size: int) -> str:
    digits = str(size)
    lead = digits.rstrip("0")
    if size < 1000 or len(lead) > 1:
        return f"N = {size}"
    power = "10" + str(len(digits) - 1).translate(_RAISED)
    return f"N = {power}" if lead == "1" else f"N = {lead}×{power}"


def measured_text(value: float, error: float | None) -> str:
    """To two digits of the error."""
    if error and math.isfinite(error):
        decimals = min(max(1 - math.floor(math.log10(error)), 0), 8)
        text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    else:
        text = f"{value:.3g}"
    return text.replace("-", "−")
