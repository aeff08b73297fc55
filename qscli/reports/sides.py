"""The exponents of a lattice in terms of its side L, as the literature gives them. Results have
them in terms of N, which is L to the power of the dimension."""

from qscli.config.sources import is_generated, parse_recipe
from qscli.types.results import Results, Row

SIDE_CRITICAL, SIDE_FITS = "critical by side", "fits by side"
_POWERS = {"nu": -1, "beta_over_nu": 1, "z": 1, "exponent": 1}  # of the dimension


def side_tables(results: Results) -> dict[str, list[Row]]:
    """Empty except for lattices of two or more dimensions."""
    tables: dict[str, list[Row]] = {}
    for title, name in ((SIDE_CRITICAL, "critical"), (SIDE_FITS, "fits")):
        for row in results.tables.get(name, []):
            if (dimension := _dimension(results, row)) > 1 and row.get("collapse", True):
                names = results.varied or "method", "method", "quantity"
                scaled = {key: row[key] for key in names if key in row}
                for key, power in _POWERS.items():
                    for own in (own for own in (key, f"{key}_err") if row.get(own) is not None):
                        scaled[own] = row[own] * dimension**power
                tables.setdefault(title, []).append(scaled)
    return tables


def _dimension(results: Results, row: Row) -> int:
    """0 unless all networks of that fit are lattices of one dimension."""
    variant, found = results.curve_of(row).network.variant, set()
    for source in (own.source for own in results.networks if own.key.variant == variant):
        for layer in source.split(" + "):
            lattice = layer.startswith("lattice:") and is_generated(layer)
            found.add(int(parse_recipe(layer).settings["dim"]) if lattice else 0)
    return found.pop() if len(found) == 1 else 0
