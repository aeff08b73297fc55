"""Draws one panel on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from qscli.plots.looks import Look, looks
from qscli.plots.marks import Drawing, Marks, Overlay, Panel
from qscli.terminal import printable
from qscli.types.arrays import Floats

# Symbols that mean the same in every panel, and so are explained once.
KEY: dict[str, tuple[str, dict[str, Any]]] = {
    "peak": ("peak", {"marker": "*", "ms": 9, "mec": "black"}),
    "unresolved": ("peak, unresolved", {"marker": "*", "ms": 9, "mfc": "white"}),
    "lower edge": ("maximum at the lower edge", {"marker": "<", "ms": 8, "mfc": "none"}),
    "upper edge": ("maximum at the upper edge", {"marker": ">", "ms": 8, "mfc": "none"}),
    "unconverged": ("not converged", {"mfc": "white"}),
}
_OVERLAYS = (
    {"color": "#000000", "ls": (0, (1, 1.5))},
    {"color": "#000000", "ls": (0, (5, 2))},
    {"color": "#000000", "ls": "-"},
    {"color": "#888888", "ls": (0, (6, 1.5, 1, 1.5))},
)
_WIDE_X, _WIDE_Y = 6.0, 20.0  # ratios of the values from which an axis is logarithmic
_SHADE = 0.2
_SYMBOLS_ON_A_LINE = 12
_LONGEST_TEXT = 120


def plain(text: str) -> str:
    lines = [printable(line) for line in text.split("\n")[:4]]
    return "\n".join(
        line if len(line) <= _LONGEST_TEXT else line[: _LONGEST_TEXT - 1] + "…" for line in lines
    )


def draw_panel(axes: Axes, panel: Panel) -> list[tuple[Line2D, str]]:
    """Returns the entries of its legend."""
    if panel.drawing:
        return _draw_network(axes, panel, panel.drawing)
    x, y = (np.concatenate([getattr(m, name) for m in panel.marks]) for name in "xy")
    drawn = np.isfinite(y)
    x, y = x[drawn], y[drawn]
    _set_scale(axes, "x", panel.x_scale, x, x, _WIDE_X)
    # At lambda = 0 a value is trivial, and may be zero but for noise.
    _set_scale(axes, "y", panel.y_scale, y, y[x > 0] if np.any(x > 0) else y, _WIDE_Y)
    found = looks(panel.marks)
    for marks in sorted(panel.marks, key=lambda marks: list(found).index(marks.series)):
        _draw_marks(axes, marks, found[marks.series])
    for place_x, place_y, text in panel.callouts:
        axes.plot(place_x, place_y, "s", ms=9, mfc="none", mec="black", gid="callout")
        axes.annotate(text, (place_x, place_y), (4, 8), textcoords="offset points", ha="right")
    overlaid = _draw_overlays(axes, panel.overlays)
    axes.set_xlabel(plain(panel.x_label), parse_math=not panel.own_words)
    axes.set_ylabel(panel.y_label)
    for axis, values in ((axes.xaxis, x), (axes.yaxis, y)):
        _set_ticks(axis, values)
    patch: dict[str, Any] = {"c": "#555555", "alpha": _SHADE, "lw": 7, "solid_capstyle": "butt"}
    shaded = [(Line2D([], [], **patch), own.role) for own in panel.marks if own.role == "bistable"]
    joined = {marks.series for marks in panel.marks if marks.role in ("curve", "line")}
    return (
        [
            (
                Line2D([], [], c=colour, marker=marker, ls=dashes if series in joined else "none"),
                plain(words),
            )
            for series, (colour, marker, _, dashes, words) in found.items()
            if words
        ]
        + shaded[:1]
        + overlaid
    )


def _draw_overlays(axes: Axes, overlays: Sequence[Overlay]) -> list[tuple[Line2D, str]]:
    """The measurements alone set the vertical range, except against lines of thresholds."""
    entries, limits = {}, axes.get_ylim()
    for words, number, x, y, whole in overlays:
        style: dict[str, Any] = {"lw": 0.8, "zorder": 1.5, "gid": "overlay", **_OVERLAYS[number]}
        if y is not None:
            axes.plot(x, y, **style)
            axes.set_ylim(None if whole else limits, auto=whole)
        elif len(x):
            axes.axvline(x[0], **style)
        else:
            style["ls"] = "none"
        entries[words] = Line2D([], [], **style)
    return [(handle, words) for words, handle in entries.items()]


def _draw_network(axes: Axes, panel: Panel, drawing: Drawing) -> list[tuple[Line2D, str]]:
    width = float(np.clip(20 / (len(drawing.edges) + 1) ** 0.5, 0.1, 0.6))
    axes.add_collection(LineCollection(list(drawing.edges), colors="#b8b8b8", linewidths=width))
    size, found, entries = (
        float(np.clip(60 / drawing.vertices**0.5, 0.9, 5)),
        looks(panel.marks),
        [],
    )
    for marks in panel.marks:
        look, idle = found[marks.series], marks.series.region is None
        style: dict[str, Any] = {"ls": "none", "mew": 0, "marker": look.marker}
        style["color"] = "#909090" if idle else look.colour
        # A small region must show among many other vertices.
        share = len(marks.x) / drawing.vertices
        style["zorder"] = 2 if idle else 4 - share
        axes.plot(
            marks.x,
            marks.y,
            ms=size * (1 if idle else 1 + (share < 0.2) * (size < 2)),
            gid="vertices",
            **style,
        )
        entries.append((Line2D([], [], ms=4, **style), plain(marks.remark)))
    axes.set(xticks=[], yticks=[], frame_on=False, aspect="equal", adjustable="datalim")
    axes.set_xlabel(panel.x_label, fontsize="small")
    return entries


def _draw_marks(axes: Axes, marks: Marks, look: Look) -> None:
    if marks.role in ("band", "bistable") and marks.y_err is not None:
        ends = marks.y - marks.y_err, marks.y + marks.y_err
        axes.fill_between(marks.x, *ends, color=look.colour, alpha=_SHADE, lw=0, gid="band")
        return
    style: dict[str, Any] = {"color": look.colour, "marker": look.marker, "ms": look.size}
    style["ls"] = "none"
    if marks.role == "curve":
        style |= {"ls": look.dashes}
    elif marks.role == "line":
        spacing = 1 / _SYMBOLS_ON_A_LINE if np.isfinite(marks.y).sum() > 25 else None
        style |= {"ls": look.dashes, "markevery": spacing}
    elif marks.role == "guide":
        style |= {"ls": (0, (4, 2)), "lw": 0.7, "marker": "none", "zorder": 1.5}
    elif marks.role == "symbols":
        style |= {"ms": look.size * (0.6 if len(marks.x) > 40 else 1.2)}
    else:
        style |= {"zorder": 2 if marks.role == "unconverged" else 3, **KEY[marks.role][1]}
    if marks.faint:
        style |= {"alpha": 0.35, "lw": 0.5, "ms": look.size / 2, "zorder": 1}
    axes.plot(marks.x, marks.y, gid=marks.role, **style)
    if marks.x_err is not None or marks.y_err is not None:
        _draw_errors(axes, marks, colors=look.colour, linewidths=0.7, alpha=style.get("alpha"))


def _draw_errors(axes: Axes, marks: Marks, **style: Any) -> None:
    centres = np.column_stack([marks.x, marks.y])
    for direction, errors in zip(np.eye(2), (marks.x_err, marks.y_err), strict=True):
        if errors is None:
            continue
        known = np.isfinite(errors + marks.y)
        reach = np.outer(errors[known], direction)
        bars = np.stack([centres[known] - reach, centres[known] + reach], axis=1)
        axes.add_collection(LineCollection(list(bars), gid="errors", **style), autolim=False)
        # The error of a run that was cut short can dwarf all values, and then sets no limit.
        modest = np.all(reach <= centres[known] / 2, axis=1)
        axes.update_datalim(bars[modest].reshape(-1, 2))


def _set_scale(
    axes: Axes, name: str, scale: str, values: Floats, telling: Floats, wide: float
) -> None:
    """A logarithmic axis that has to show a zero is linear below the least telling value."""
    positive = telling[telling > 0]
    if scale == "auto":
        scale = "log" if len(positive) and positive.max() > wide * positive.min() else "linear"
    setter = getattr(axes, f"set_{name}scale")
    if scale == "linear" or not len(positive):
        setter("linear")
    elif values.min() > positive.min() / wide:
        setter("log")
    else:
        threshold = 10 ** np.floor(np.log10(positive.min()))
        setter("symlog", linthresh=threshold, linscale=0.4, subs=range(2, 10))


def _set_ticks(axis: Axis, values: Floats) -> None:
    low, high = axis.get_view_interval()
    if axis.get_scale() == "linear":
        whole = len(values) > 0 and bool(np.all(values == np.round(values))) and values.max() > 0
        axis.set_major_locator(
            ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 3)
        )
        axis.set_minor_locator(ticker.NullLocator() if whole else ticker.AutoMinorLocator())
    elif axis.get_scale() == "log" and high < 60 * low:
        # Under two decades, powers of ten alone would leave an axis with one number or none.
        axis.set_major_locator(_ShortLogLocator())
        axis.set_major_formatter(ticker.FuncFormatter(_tick_text))
        axis.set_minor_formatter(ticker.NullFormatter())


class _ShortLogLocator(ticker.Locator):
    """It chooses when the axis is drawn, since a legend may yet stretch that."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = self.axis.get_view_interval()
        if high > 8 * low:
            return ticker.LogLocator(subs=(1, 2, 5), numticks=12).tick_values(low, high)
        return ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)


def _tick_text(value: float, _: int | None) -> str:
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.5e}".split("e")
    factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}{{\times}}"
    return f"${factor}10^{{{int(exponent)}}}$"


def key_entries(panels: Sequence[Panel]) -> list[tuple[Line2D, str]]:
    used = {marks.role for panel in panels for marks in panel.marks}
    return [
        (Line2D([], [], **{"color": "#555555", "marker": "o", "ls": "none", **style}), words)
        for role, (words, style) in KEY.items()
        if role in used
    ]
