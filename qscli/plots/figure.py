"""Lays panels out on a page with their legends, and writes it."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, offset_copy

from qscli.errors import InputError
from qscli.plots.axes import draw_panel, key_entries, plain
from qscli.plots.marks import Panel
from qscli.storage.atomic import replacing
from qscli.terminal import warn

_PANEL_INCHES = (3.4, 2.6)  # one column of a journal
_MOST_PIXELS = 2 * 10**8
_SCREEN_DPI = 120
_MOST_INSIDE = 6  # entries of a legend within its panel
_LINE_INCHES = 0.135  # of a legend
_LETTER_INCHES = 0.055
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.labelsize": 10,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.major.pad": 5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "qsim",
}
# Without dates, the same results give the same bytes.
_METADATA = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


class Page(NamedTuple):
    columns: int | None = None
    inches: tuple[float, float] | None = None
    dpi: int = 300


class Picture(Figure):
    """A figure that a notebook shows without pyplot, and that is saved in qsim's style."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("dpi", Page().dpi)
        with matplotlib.rc_context(_STYLE):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
        return image.getvalue()


def picture(panels: Sequence[Panel], page: Page) -> Figure:
    with _house_style():
        return compose(panels, page)


def write(panels: Sequence[Panel], path: Path, page: Page | None = None) -> None:
    page, kind = page or Page(), path.suffix.lower()[1:]
    with _house_style():
        figure = compose(panels, page)
        if kind == "png" and figure.get_size_inches().prod() * page.dpi**2 > _MOST_PIXELS:
            raise InputError(f"{path} would have over {_MOST_PIXELS:,} pixels; lower --dpi")
        with replacing(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=page.dpi, metadata=_METADATA[kind])


@contextmanager
def _house_style() -> Iterator[None]:
    """The user's own settings, such as LaTeX for all text, play no part."""
    with (
        matplotlib.style.context(["default", _STYLE]),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        yield
    said = " ".join(str(warning.message) for warning in caught)
    if "missing from" in said:
        warn("the font lacks some characters of a label or title; they show as boxes")
    if "collapsed to zero" in said:
        warn("the panels and their text do not fit; raise --size or shorten the labels")


def compose(panels: Sequence[Panel], page: Page) -> Figure:
    count = len(panels)
    columns = min(page.columns or (3 if count == 3 or count > 4 else 2), count)
    rows = math.ceil(count / columns)
    figure = Picture(layout="constrained")
    FigureCanvasAgg(figure)
    width = page.inches[0] if page.inches else columns * _PANEL_INCHES[0]
    below = [0.0] * rows  # inches taken by legends under each row
    inside = []
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        entries = draw_panel(axes, panel)
        letter = f"({_letter(index)}) " if count > 1 else ""
        axes.set_title((letter + plain(panel.title)).strip(), loc="left", parse_math=False)
        room = width / columns - 0.6
        if len(entries) > _MOST_INSIDE or _inches(entries) > room or panel.drawing:
            across = max(int(room / _inches(entries)), 1)
            under = offset_copy(axes.transAxes, figure, y=-0.2 if panel.drawing else -0.42)
            place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under, "ncols": across}
            _legend(axes, entries, loc="upper center", **place)
            lines = sum(words.count("\n") + 1 for _, words in entries)
            needed = 0.1 + _LINE_INCHES * math.ceil(lines / across)
            below[index // columns] = max(below[index // columns], needed)
        elif entries:
            # A vertical line cannot make way, and passes behind.
            frame = {"frameon": bool(panel.overlays), "edgecolor": "none", "framealpha": 0.9}
            inside.append((axes, _legend(axes, entries, loc="best", **frame)))
    if key := key_entries(panels):
        across = max(int(width / _inches(key)), 1)
        _legend(figure, key, loc="outside lower center", ncols=across)
        below.append(0.1 + _LINE_INCHES * math.ceil(len(key) / across))
    figure.set_size_inches(page.inches or (width, rows * _PANEL_INCHES[1] + sum(below)))
    for _, legend in inside:
        legend.set_in_layout(False)
    figure.draw_without_rendering()
    for axes, legend in inside:
        _make_room(axes, legend)
    return figure


def _letter(index: int) -> str:
    repeats, position = divmod(index, len(ascii_lowercase))
    return ascii_lowercase[position] * (repeats + 1)


def _inches(entries: Sequence[tuple[Line2D, str]]) -> float:
    """About the width of a legend of one column."""
    lengths = (len(line) for _, words in entries for line in words.split("\n"))
    return 0.35 + _LETTER_INCHES * max(lengths, default=0)


def _legend(owner: Axes | Figure, entries: Sequence[tuple[Line2D, str]], **place: Any) -> Legend:
    # The words are set afterwards, since Matplotlib would drop those that begin with "_".
    legend = owner.legend([handle for handle, _ in entries], ["-"] * len(entries), **place)
    for text, (_, words) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=words, parse_math=False)
    return legend


def _make_room(axes: Axes, legend: Legend) -> None:
    """Raises the top of the axes until the legend covers nothing."""
    scale = axes.yaxis.get_transform()
    lines = [line for line in axes.get_lines() if line.get_gid() != "overlay"]
    for _ in range(8):
        box = legend.get_window_extent().padded(2)
        if not any(_crosses(line, box) for line in lines):
            return
        low, high = scale.transform(np.array(axes.get_ylim()))
        top = scale.inverted().transform(np.array([high + 0.1 * (high - low)]))
        axes.set_ylim(top=float(top[0]))


def _crosses(line: Line2D, box: Bbox) -> bool:
    path = line.get_transform().transform_path(line.get_path())
    joined = line.get_linestyle() != "None"
    return bool(
        box.count_contains(path.vertices) or (joined and path.intersects_bbox(box, filled=False))
    )
