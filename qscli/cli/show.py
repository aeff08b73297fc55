"""qsim show."""

import click

from qscli import api
from qscli.errors import InputError
from qscli.terminal import tell


@click.command(
    epilog="""\b
Examples:
  qsim show curve.h5
  qsim show curve.h5 --csv > curve.csv
  qsim show curve.h5 --table p_qs --point 3 --csv > p_qs.csv"""
)
@click.argument("file", type=click.Path(readable=False))
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV: the summary, or --table.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option(
    "--table",
    metavar="NAME",
    help="Print one table: summary, p_qs, activity, n_a, errors, checkpoints, or one of a study's, "
    "such as peaks, regions or fits.",
)
@click.option("--point", type=int, metavar="ROW", help="Only this row of the summary, from 0.")
@click.option("--points", is_flag=True, help="Print the table of points, however long it is.")
@click.option("--config", is_flag=True, help="Print the YAML that makes the file again.")
def show(
    file: str,
    as_csv: bool,
    as_json: bool,
    table: str | None,
    point: int | None,
    points: bool,
    config: bool,
) -> None:
    """Print a result file, or the progress of an unfinished one."""
    from qscli.cli import report, tables
    from qscli.config.resolve import repeatable
    from qscli.reports import exports

    if as_csv and as_json:
        raise InputError("--csv and --json exclude each other; keep one")
    one_table = as_csv or table is not None or point is not None
    if config and (one_table or as_json):
        raise InputError("--config prints YAML and takes no other option; give it alone")
    results = api.load(file)
    if results.being_replaced:
        tell(f"this is the old {file}; a command with --force has begun to replace it")
    if config:
        print(repeatable(results.config, file), end="")
    elif not one_table:
        report.print_json(results) if as_json else report.print_report(results, points)
        report.print_warnings(results)
    else:
        # Before any point has finished, progress is all there is to show.
        default = "checkpoints" if results.checkpoints and not results.points else "summary"
        names, rows = exports.table(results, table or default, point)
        if not results.finished:
            tell(f"{file} is unfinished")
        tables.print_rows(names, rows, as_csv, as_json)
