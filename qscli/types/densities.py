"""The densities of a sandpile, which are whole numbers of grains divided by the sites."""

import math

from qscli.types.models import ParticleModel

LEAST_GRAINS = 2  # with fewer, no site could topple
_MOST_GRAINS = 2**31 - 1  # that the counters of the replica engine hold


def grains_at(density: float, sites: int) -> int:
    """Return the number of grains that a sandpile has at this --lambda."""
    return round(density * sites)


def most_grains(model: ParticleModel, sites: int) -> int:
    """Return the most grains that can be simulated. No grain could move if every site were full."""
    return int(min(model.capacity * sites - 1, _MOST_GRAINS))


def nearest_density(model: ParticleModel, density: float, sites: int) -> float:
    """Return the nearest density that can be simulated."""
    return min(max(grains_at(density, sites), LEAST_GRAINS), most_grains(model, sites)) / sites


def densities_round(model: ParticleModel, density: float, sites: int) -> list[float]:
    """Return the densities that can be simulated on either side of this one, or only itself."""
    grains = round(density * sites, 6)
    sides = (whole / sites for whole in (math.floor(grains), math.ceil(grains)))
    return sorted({nearest_density(model, side, sites) for side in sides})
