"""The results as Python users get them: a sequence of points with tables, plots and a display."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

from qscli.config import values
from qscli.config.options import THEORIES
from qscli.matplotlib_import import import_matplotlib
from qscli.reports import exports
from qscli.reports.blocks import Block, Heading, as_html, as_text
from qscli.reports.layout import report
from qscli.studies.regions import with_regions
from qscli.types import results as records
from qscli.types.results import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Results(records.Results, Sequence[Point]):
    """What `run`, `sweep`, `fss`, `outbreak` and `load` return.

    It is a sequence of points, ordered by the value of `vary`, size, sample, method and lambda.
    `results[0]` is the first point. `results["chi"]` is a column with a value for each point, or
    the one value of a `run`, and `"chi" in results` asks whether there is such a column.

    Attributes:
        command: `run`, `sweep`, `fss` or `outbreak`.
        config: The options that make the same results again, as YAML.
        points: The finished points.
        networks: The networks that were simulated.
        tables: The tables of a study, such as `peaks` and `fits`, each as a list of rows.
        path: The result file, if there is one.
        finished: Whether the command has done all its work.
        checkpoints: The progress of the points that have begun and not ended.
        failures: The points that failed in this call. They are not stored.
        regions: For each region, the `vertex`, `layer` and `gain` in activity of its sites. The
            site with the highest gain comes first.
    """

    def __len__(self) -> int:
        return len(self.points)

    def __bool__(self) -> bool:
        """Even results that have no finished point yet are true."""
        return True

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __contains__(self, item: object) -> bool:
        if not isinstance(item, str):
            return item in self.points
        if self.command == "run" and self.points and item in self.points[0].arrays:
            return True
        return any(item in row for row in self.rows)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> list[Point]: ...
    @overload
    def __getitem__(self, index: str) -> Any: ...
    def __getitem__(self, index: int | slice | str) -> Any:
        return super().__getitem__(index) if isinstance(index, str) else self.points[index]

    def to_dataframe(self, table: str = "summary", point: int | None = None) -> DataFrame:
        """Return a table as a pandas DataFrame, with the columns that `qsim show --csv` prints.

        Args:
            table: `summary` has a row for each point. `p_qs`, `activity`, `n_a` and `errors` have
                the arrays of the points. A study also has `peaks`, `regions`, `fits` and others.
            point: Take only the point at this position.

        Raises:
            ImportError: pandas is not installed.
            InputError: The results have no such table or point.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas; run pip install pandas") from None
        names, rows = exports.table(self, table, point)
        frame = pandas.DataFrame(list(rows), columns=names)
        # A column without any value would otherwise hold objects, and break arithmetic.
        return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))

    def plot(
        self,
        panel: str | Sequence[str] | None = None,
        *,
        theory: bool | str | Sequence[str] = False,
        method: str | Sequence[str] | None = None,
        sample: int | None = None,
        lambda_: float | Sequence[float] | None = None,
        title: str | Sequence[str] | None = None,
        xscale: str | Sequence[str] | None = None,
        yscale: str | Sequence[str] | None = None,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
    ) -> Figure:
        """Draw the results as `qsim plot` does, and return the Matplotlib figure.

        A notebook shows the figure if it is the last value of a cell. `figure.axes` has the panels,
        and `figure.savefig("curve.pdf")` saves it.

        Args:
            panel: The panels, such as `chi` or `["rho", "p_qs"]`. By default they are those that
                suit the results.
            theory: Lay all the mean-field theories over the simulation, or the named ones.
            method: Draw only these methods.
            sample: Draw only this sample, counted from 0.
            lambda_: Panels that show one point take the point nearest to each of these rates. By
                default they take the highest peak.
            title: One title for all panels, or one for each.
            xscale: `auto`, `linear` or `log`, for all panels or for each.
            yscale: The same for the vertical axes.
            columns: The number of panels in a row.
            size: The width and height of the figure, in inches.

        Raises:
            InputError: An argument is not valid, or the results lack what a panel shows.
        """
        import_matplotlib()
        from qscli.plots.choices import choices_of
        from qscli.plots.figure import Page, picture
        from qscli.plots.plan import plan_chosen
        from qscli.plots.sources import Source, check_chosen

        flags = {"panel": panel, "method": method, "sample": sample, "lambda": lambda_}
        layout = {"title": title, "xscale": xscale, "yscale": yscale, "columns": columns}
        choices = choices_of({**flags, **layout, "size": size}, file_count=1)
        source = Source.of(with_regions(self), choices.methods, choices.sample)
        check_chosen([source], choices.methods, choices.sample)
        sources = [replace(source, rates=choices.rates)]
        panels = plan_chosen(sources, choices, False, _theories(theory))
        return picture(panels, Page(choices.columns, choices.inches))

    def _blocks(self) -> Iterator[Block]:
        yield from report(self, False, "Call to_dataframe()")
        if problems := [*self.warnings, *self.failures]:
            yield Heading("Warnings")
            yield from problems

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def _theories(theory: bool | str | Sequence[str]) -> Sequence[str]:
    if isinstance(theory, bool):
        return THEORIES if theory else ()
    return [values.parsed("theory", values.choice(THEORIES), own) for own in values.items(theory)]
