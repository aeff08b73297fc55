"""The sets of states whose sites are counted beside the active sites, and their columns.

A census is the number of sites whose state is in such a set. Each strain has a census. In a model
of more than two states, so has each state but the resting one.
"""

from qscli.types.models import Model

Census = frozenset[str]
_RESERVED_COLUMNS = ("mean_active", "mean_active_plain")


def state_columns(model: Model) -> dict[str, Census]:
    """Return the census for each column `mean_<state>` of a summary, in the order of the states."""
    found: dict[str, Census] = {}
    for state in model.states[1:] if len(model.states) > 2 else ():
        is_n = model.active == (state,) == ("active",)
        found["mean_active" if is_n else _unused_name(f"mean_{state}", found)] = frozenset([state])
    return found


def strain_columns(model: Model) -> dict[str, Census]:
    """Return the census for each column `strain_<name>` of a summary."""
    found: dict[str, Census] = {}
    for name, carriers in model.strains:
        found[_unused_name(f"strain_{name}", found)] = frozenset(carriers)
    return found


def strain_censuses(model: Model) -> list[Census]:
    """Return the distinct censuses of the strains. A configuration is absorbing once any is 0."""
    return list(dict.fromkeys(strain_columns(model).values()))


def censuses(model: Model) -> list[Census]:
    """Return the censuses that an engine has to count, those of the strains first.

    A model's only active state needs no census, because its count is n.
    """
    of_states = (
        census for census in state_columns(model).values() if census != frozenset(model.active)
    )
    return list(dict.fromkeys([*strain_censuses(model), *of_states]))


def _unused_name(name: str, used: dict[str, Census]) -> str:
    """Adapt a name so that a result file can hold it, and no column or error column has it yet."""
    name, taken = name.replace("/", "_"), {*_RESERVED_COLUMNS, *used}
    while taken & {name, f"{name}_err", name.removesuffix("_err")}:
        name += "_state"
    return name
