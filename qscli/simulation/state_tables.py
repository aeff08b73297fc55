"""What both engines need to know of a model's states, which they number as Model.numbered does."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.types.censuses import Census, censuses, strain_censuses
from qscli.types.models import MAX_STATES, Model


class StateTables(NamedTuple):
    """The states that a start uses, the sets of states that are counted, and the strains."""

    founders: list[int]  # the states that a start deals to the sites in turn
    censuses: list[int]  # each set of states that is counted, with one bit for each state
    strains: int  # the number of strains, which are the first censuses
    # The state that a site gets when a restart brings a strain back to it. The indices are the
    # strain, the site's present state, and the state that RAT has drawn (0 under other methods).
    restored: NDArray[np.uint8]


@lru_cache(maxsize=16)
def state_tables(model: Model) -> StateTables:
    """Build the tables of a model."""
    states, strains = model.numbered, strain_censuses(model)
    restored = np.zeros((len(strains), MAX_STATES, MAX_STATES), np.uint8)
    for at, present, drawn in np.ndindex(len(strains), len(states), len(states)):
        new = _with_strain(model, strains[at], states[present], states[drawn])
        restored[at, present, drawn] = states.index(new)
    masks = [sum(1 << states.index(state) for state in census) for census in censuses(model)]
    return StateTables([*map(states.index, model.founders)], masks, len(strains), restored)


def _with_strain(model: Model, strain: Census, present: str, drawn: str) -> str:
    """Return the state that a site in the state `present` gets when it regains `strain`.

    The site keeps its other strains if some state carries them all, and gains no further one if
    that can be helped. Among equals, the drawn state comes first and then the last active one.
    """

    def carried(state: str) -> set[Census]:
        return {census for census in strain_censuses(model) if state in census}

    def distance(state: str) -> tuple[int, int]:
        return len(carried(present) - carried(state)), len(carried(state) - carried(present))

    return min((state for state in (drawn, *model.numbered) if state in strain), key=distance)
