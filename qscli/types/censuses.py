"""The sets of states whose sites are counted beside the active ones, and their columns.

A census is the number of sites in such a set. Each strain has one, and in a model of more than two
states, so has each state but the resting one.
"""

from qscli.types.models import Model

Census = frozenset[str]
_TAKEN = ("mean_active", "mean_active_plain")


def state_columns(model: Model) -> dict[str, Census]:
    """The summary's `mean_<state>`, in the order of the states."""
    found: dict[str, Census] = {}
    for state in model.states[1:] if len(model.states) > 2 else ():
        is_n = model.active == (state,) == ("active",)
        found["mean_active" if is_n else _free(f"mean_{state}", found)] = frozenset([state])
    return found


def strain_columns(model: Model) -> dict[str, Census]:
    """Its `strain_<name>`."""
    found: dict[str, Census] = {}
    for name, carriers in model.strains:
        found[_free(f"strain_{name}", found)] = frozenset(carriers)
    return found


def strain_censuses(model: Model) -> list[Census]:
    """A configuration is absorbing once any of these is 0."""
    return list(dict.fromkeys(strain_columns(model).values()))


def censuses(model: Model) -> list[Census]:
    """Those that an engine takes, the strains first. A lone active state needs none, as it is n."""
    of_states = (own for own in state_columns(model).values() if own != frozenset(model.active))
    return list(dict.fromkeys([*strain_censuses(model), *of_states]))


def _free(name: str, used: dict[str, Census]) -> str:
    """A name that a result file can hold, and that neither a column nor its error has yet."""
    name, taken = name.replace("/", "_"), {*_TAKEN, *used}
    while taken & {name, f"{name}_err", name.removesuffix("_err")}:
        name += "_state"
    return name
