"""What both engines need to know of a model's states, by the numbers that they give them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.types.censuses import Census, censuses, strain_censuses
from qscli.types.models import MAX_STATES, Model


class StateTables(NamedTuple):
    founders: list[int]  # a start deals them to the sites in turn
    censuses: list[int]  # a bit for each state in it
    strains: int  # the first so many of them
    # By a strain, a site's state and a state that RAT has drawn, or else 0: the state that the site
    # gets when a restart brings the strain back to it.
    restored: NDArray[np.uint8]


@lru_cache(maxsize=16)
def state_tables(model: Model) -> StateTables:
    states, strains = model.numbered, strain_censuses(model)
    restored = np.zeros((len(strains), MAX_STATES, MAX_STATES), np.uint8)
    for at, present, drawn in np.ndindex(len(strains), len(states), len(states)):
        new = _with_strain(model, strains[at], states[present], states[drawn])
        restored[at, present, drawn] = states.index(new)
    masks = [sum(1 << states.index(state) for state in own) for own in censuses(model)]
    return StateTables([*map(states.index, model.founders)], masks, len(strains), restored)


def _with_strain(model: Model, strain: Census, present: str, drawn: str) -> str:
    """The site keeps its other strains if some state carries them all, and gains no further one if
    that can be helped. Among equals, the drawn state comes first and then the last active one."""

    def carried(state: str) -> set[Census]:
        return {own for own in strain_censuses(model) if state in own}

    def distance(state: str) -> tuple[int, int]:
        return len(carried(present) - carried(state)), len(carried(state) - carried(present))

    return min((own for own in (drawn, *model.numbered) if own in strain), key=distance)
