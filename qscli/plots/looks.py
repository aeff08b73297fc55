"""The colour, symbol and words of each series. Colour is never the only difference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from qscli.plots.marks import Marks, Series, name_text, size_text

# Okabe and Ito's palette, which stays distinct under every common colour blindness.
COLOURS = {
    "rat": "#0072b2",
    "sqs": "#e69f00",
    "rbc": "#009e73",
    "hub": "#cc79a7",
    "uniform": "#d55e00",
    None: "#555555",
}
_REGIONS = ("#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#0072b2", "#000000")
_NAMES = {"rat": "RAT", "sqs": "SQS", "rbc": "RBC"}
_MARKERS = "os^DvPXph"
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (3, 1, 1, 1, 1, 1)))
_LIGHTEST, _DARKEST = 0.4, -0.4


class Look(NamedTuple):
    colour: str
    marker: str
    size: float  # of the marker
    dashes: Any
    words: str


def looks(marks: Sequence[Marks]) -> dict[Series, Look]:
    """In the legend's order. Sizes, files, layers and rates are shades of the method's colour."""
    order = list(COLOURS)
    everything = list(dict.fromkeys(each.series for each in marks))
    variants = sorted(dict.fromkeys(map(_variant, everything)), key=lambda variant: variant[:3])
    ranks = [order.index(series.method) if series.method else 0 for series in everything]
    stride = max(ranks) - min(ranks) + 1
    remarks = {each.series: each.remark for each in marks if each.remark}
    found = {}
    for variant, rank, series in sorted(
        (variants.index(_variant(series)), rank, series)
        for series, rank in zip(everything, ranks, strict=True)
    ):
        own = sorted(variants.index(_variant(s)) for s in everything if s.method == series.method)
        shade = np.linspace(_LIGHTEST, _DARKEST, len(own))[own.index(variant)] * (len(own) > 1)
        region = series.region
        found[series] = Look(
            _shaded(COLOURS[series.method], shade)
            if region is None
            else _REGIONS[region % len(_REGIONS)],
            _MARKERS[(rank + variant * stride) % len(_MARKERS)],
            # Where methods agree, the first shows round the others, which are drawn over it.
            4.8 if stride > 1 and rank == min(ranks) else 3.3,
            _DASHES[rank],
            _words(series, remarks.get(series, "")),
        )
    return found


def _variant(series: Series) -> tuple[Any, ...]:
    value = series.variant.value if series.variant else 0
    return series.file, value, series.size or 0, series.layer, series.nth_rate, series.region


def _shaded(colour: str, shade: float) -> str:
    """Mixed with white if `shade` is positive, else with black."""
    red, green, blue = (part * (1 - abs(shade)) + max(shade, 0) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _words(series: Series, remark: str) -> str:
    parts = [
        series.label,
        series.method and _NAMES.get(series.method, series.method),
        series.variant and f"{name_text(series.variant.name)} = {series.variant.value:.4g}",
        series.size and size_text(series.size),
        series.layer is not None and f"layer {series.layer}",
        series.rate is not None and f"λ = {series.rate:.6g}",
        remark,
    ]
    return ", ".join(str(part) for part in parts if part)
