"""Which options and networks suit the pair contact process and the sandpiles."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.types.densities import LEAST_GRAINS, grains_at, most_grains
from qscli.types.models import ParticleModel
from qscli.types.outbreaks import OUTBREAK
from qscli.types.point_spec import AUTO, REPLICAS

if TYPE_CHECKING:
    from qscli.types.network import Network

_METHODS = ("sqs", "rbc", "rat")
_FOR_EPIDEMICS = ("weighted", "directed", "vertex-rates", "temporal", "immunize", "theory")


def check_particles(spec: Spec, names: Mapping[str, str]) -> None:
    """Check the options. `names` has, for each one that was given, what to call it in a message."""
    if not isinstance(model := spec.model, ParticleModel):
        return
    if spec.command in (OUTBREAK, "theory"):
        raise InputError(
            f"qsim {spec.command} does not take --model {model}; use qsim run or sweep"
        )
    for key in (key for key in _FOR_EPIDEMICS if key in names and getattr(spec, key, True)):
        raise InputError(f"{names[key]} does not apply to --model {model}; remove it")
    if spec.engine not in (AUTO, REPLICAS):
        raise InputError(f"--engine {spec.engine} does not take --model {model}; use replicas")
    for method in (method for method in spec.methods if method not in _METHODS):
        raise InputError(f"--method {method} does not take --model {model}; use sqs, rbc or rat")


def check_particle_network(spec: Spec, network: "Network") -> None:
    """Check that the network is a plain graph, and that a sandpile on it can topple."""
    if not isinstance(model := spec.model, ParticleModel):
        return
    for extra in [*network.extras, *["several layers"] * (network.layers > 1)]:
        raise InputError(f"--model {model} needs a plain network, and this one has {extra}")
    if not len(network.indices):
        raise InputError(f"the network has no edge, so nothing can move in --model {model}")
    if not model.topples or network.groups:
        return
    if spec.component != "largest" and _components(network) > 1:
        raise InputError(
            "grains cannot pass between the components of the network, so it has no one density; "
            "remove --component all"
        )
    sites, most = network.sites, most_grains(model, network.sites)
    for density in spec.lambdas:
        grains = grains_at(density, sites)
        given = (
            f"--lambda {density:.12g} puts {grains:,} grain{'s' * (grains != 1)} on {sites:,} sites"
        )
        if grains < LEAST_GRAINS:
            least = f"{LEAST_GRAINS / sites:.3g}"
            raise InputError(f"{given}, so nothing can topple; give a density of {least} or more")
        if grains >= model.capacity * sites:
            raise InputError(
                f"{given}, which fills every site, so nothing can topple; give a density of at "
                f"most {most / sites:.12g}"
            )
        if grains > most:
            raise InputError(f"{given}, past the limit of {most:,}; lower it")


def _components(network: "Network") -> int:
    from scipy.sparse import csgraph, csr_array

    rows = network.indices + 1, network.indices, network.indptr.astype("int32")
    return int(csgraph.connected_components(csr_array(rows, (network.sites,) * 2))[0])
