"""Panels of a critical point: the crossings of the moment ratio, and the collapses."""

from collections.abc import Mapping

import numpy as np

from qscli.plots.marks import Marks, Overlay, Panel, column, measured_text
from qscli.plots.sources import Source
from qscli.plots.studies import SYMBOLS
from qscli.types.keys import CurveKey
from qscli.types.results import Row

_SCALED = {  # the quantity, its exponent with its sign, and how each is written
    "moment_ratio": (None, 0, SYMBOLS["moment_ratio"], ""),
    "rho": ("beta_over_nu", 1, r"\langle\rho\rangle N^{\beta/\nu}", "β/ν"),
    "lifespan": ("z", -1, r"\tau N^{-z}", "z"),
}


def _fits(source: Source) -> dict[CurveKey, Row]:
    return {
        source.curve_of(row): row for row in source.tables.get("critical", []) if row["collapse"]
    }


def _fitted(rows: list[Row], fit: Row) -> list[Row]:
    """Those of one network that lie in its size's window, if that size was fitted."""
    misses = np.abs(np.log(np.array(fit["vertices"]) / rows[0]["vertices"]))
    low, high = fit["windows"][int(misses.argmin())]
    return [row for row in rows if misses.min() < 0.1 and low <= row["lambda"] <= high]


def crossings(sources: Mapping[int, Source]) -> Panel:
    """Round the critical point, if there is one."""
    marks: list[Marks] = []
    overlays = []
    for file, source in sources.items():
        fits = _fits(source)
        for key, points in source.curves().items():
            rows = [point.summary for point in points]
            if fit := fits.get(key._replace(sample=0, size=None)):
                low, high = fit["windows"][len(fit["windows"]) // 2]
                reach = 1.5 * min(fit["lambda_c"] - low, high - fit["lambda_c"])
                rows = [row for row in rows if abs(row["lambda"] - fit["lambda_c"]) <= reach]
            series = source.series(key, file)
            x, y, error = [
                column(rows, name) for name in ("lambda", "moment_ratio", "moment_ratio_err")
            ]
            marks.append(Marks(series, "curve", x, y, error, faint=key.sample > 0))
        for fit in fits.values():
            words = f"λc = {measured_text(fit['lambda_c'], fit['lambda_c_err'])}"
            overlays.append(Overlay(words, 0, np.array([fit["lambda_c"]])))
    return Panel(r"$\lambda$", f"${SYMBOLS['moment_ratio']}$", marks, overlays=overlays)


def collapse(name: str, sources: Mapping[int, Source]) -> Panel:
    exponent, sign, symbol, word = _SCALED[name]
    marks, notes = [], []
    for file, source in sources.items():
        fits = {m: fit for m, fit in _fits(source).items() if fit[exponent or "nu"] is not None}
        for key, points in source.curves().items():
            fit = fits.get(key._replace(sample=0, size=None))
            if not fit or not (rows := _fitted([point.summary for point in points], fit)):
                continue
            size = rows[0]["vertices"]
            x = (column(rows, "lambda") - fit["lambda_c"]) * size ** (1 / fit["nu"])
            factor = size ** (sign * fit[exponent]) if exponent else 1
            y, error = (factor * column(rows, own) for own in (name, f"{name}_err"))
            marks.append(Marks(source.series(key, file), "symbols", x, y, error))
        for fit in fits.values():
            shown = exponent or "nu"
            notes.append(f"{word or 'ν'} = {measured_text(fit[shown], fit[f'{shown}_err'])}")
            notes += [] if exponent else [f"χ²/dof = {fit['quality']:.2g}, with corrections"]
    x_label = r"$(\lambda-\lambda_\mathrm{c})\,N^{1/\nu}$"
    overlays = [Overlay(words, 0, np.empty(0)) for words in notes]
    y_scale = "log" if exponent else "linear"
    return Panel(x_label, f"${symbol}$", marks, "linear", y_scale, overlays=overlays)
