"""The rates of a network's arcs, in the form that the kernel draws from: see csrc/contacts.h."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import cell_sizes, fill_alias, row_sums, zeros
from qscli.simulation.group_rates import attempt_factors
from qscli.types.arrays import Floats
from qscli.types.models import GroupRule

if TYPE_CHECKING:
    from qscli.simulation.site_order import SiteOrder

_SPARE = 1 + 1e-6  # exceeds the rounding of a float32, so that a row's units cover its arcs
_MOST_UNUSED = 0.03  # the share of attempts that may be wasted so that sites can share a strength


class Contacts(NamedTuple):
    """The factors in the rates of the arcs, and the alias table that picks an arc of a site.

    A site's strength is the total rate of its arcs, divided by lambda and by `scale`. `grain` says
    whether a strength is stored for each "site", or for each "run" or "cell" of sites.
    """

    weights: NDArray[np.float32] | None
    susceptibility: Floats | None
    sending: Floats | None = None
    self_contact: Floats | None = None  # between the layers of a vertex
    strength: NDArray[np.float32] | None = None
    grain: str = "site"
    sizes: NDArray[np.int64] | int = 1  # the sites that each strength is for
    scale: float = 1.0
    alias: NDArray[np.uint32] | None = None


def contacts_of(order: "SiteOrder", rule: bool | GroupRule) -> Contacts:
    """Build the contacts of a network. `rule` is the model's `shares_rate`, or its rule in groups.

    If `rule` is True, the weights of each row count as fractions of their sum. A group is drawn as
    if it were a site whose susceptibility is the group's rate.
    """
    _, susceptibility, infectivity = order.site_rates
    if isinstance(rule, GroupRule):
        assert order.groups is not None
        susceptibility = attempt_factors(order.groups, rule)
    contacts = Contacts(order.weights, susceptibility)
    if order.layers > 1:
        given = [factors for factors in (infectivity, susceptibility) if factors is not None]
        contacts = contacts._replace(self_contact=np.prod(given, axis=0) if given else None)
    sending = order.sending(rule is True)
    strength = row_sums(order, contacts)
    if sending is not None:
        strength *= sending
    uneven = order.weights is not None or susceptibility is not None
    if uneven:
        column = 2 ** (32 - order.target_bits)
        strength *= _SPARE * column / (column - 1)
    grain, sizes, strength = _coarsest(order, strength, uneven)
    # A power of two, which rounds nothing, brings the strengths into the range of a float32.
    scale = 2.0 ** int(np.frexp(strength.max())[1] - 100)
    least = np.where(strength, np.finfo(np.float32).tiny, 0)
    single = zeros(len(strength), np.float32)
    single[:] = np.maximum(strength / scale, least)
    contacts = contacts._replace(
        sending=sending, strength=single, grain=grain, sizes=sizes, scale=scale
    )
    if uneven:
        contacts = contacts._replace(alias=zeros(len(order.neighbours), np.uint32))
        fill_alias(order, contacts)
    return contacts


def _coarsest(
    order: "SiteOrder", strength: Floats, uneven: bool
) -> tuple[str, NDArray[np.int64] | int, Floats]:
    """Return the coarsest grain at which the strengths can be stored, the number of sites for each
    strength, and the strengths.

    An alias table can leave units unused, so its rows need only a bound on their strengths.
    """
    grain, sizes = ("cell", cell_sizes(order.sites)) if uneven else ("run", order.run_size)
    highest = np.maximum.reduceat(strength, np.cumsum(sizes) - sizes)
    excess = np.repeat(highest, sizes) - strength
    # Far above the threshold all sites are active, and near it the strong ones.
    presences = (1.0, strength / (strength.max() or 1))
    unused = [
        np.sum(presence * excess) > _MOST_UNUSED * np.sum(presence * strength)
        for presence in presences
    ]
    return (
        ("site", 1, strength)
        if (any(unused) if uneven else excess.any())
        else (grain, sizes, highest)
    )
