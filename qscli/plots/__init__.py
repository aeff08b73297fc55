"""Pictures of results. Matplotlib is imported only when something is drawn."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qscli.errors import InputError
from qscli.matplotlib_import import import_matplotlib
from qscli.storage.atomic import check_writable

if TYPE_CHECKING:
    from qscli.types.results import Results

FORMATS = ("png", "pdf", "svg")


def check_target(path: str | Path) -> None:
    """Raise InputError unless a picture can be written there."""
    if Path(path).suffix.lower().removeprefix(".") not in FORMATS:
        raise InputError(f"cannot draw {path}: end its name in .png, .pdf or .svg")
    check_writable(path)


def draw(results: "Results", path: str | Path, theories: Sequence[str] = ()) -> None:
    """The panels that suit `results`, under these theories."""
    import_matplotlib()
    from qscli.plots.figure import write
    from qscli.plots.plan import plan
    from qscli.plots.sources import Source
    from qscli.studies.regions import with_regions

    write(plan([Source.of(with_regions(results))], theories=theories), Path(path))
