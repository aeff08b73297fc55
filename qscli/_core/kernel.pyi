from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.simulation.rates import Rates
from qscli.simulation.site_order import SiteOrder

CLASSES: int
SEED_WORDS: int
FARTHEST: int

class Rule:
    def take_kinship(self) -> NDArray[np.float64]: ...

class Reflect(Rule): ...
class Hub(Rule): ...
class Uniform(Rule): ...

class Store(Rule):
    replacements: int
    def __init__(
        self, sites: int, size: int, rate: float, grace: float, warmth: float, warm_until: float
    ) -> None: ...

class History(Rule):
    epochs: int
    def __init__(self, sites: int, first_epoch: int, growth: float) -> None: ...

class Kernel:
    rule: Rule
    tallying: bool
    clock: float
    infected: int
    healings: int
    infections: int
    absorptions: int
    events: int
    steps: int
    mean_activity: float
    met: bool
    def __init__(
        self,
        layout: SiteOrder,
        rates: Rates,
        rule: Rule,
        seed: NDArray[Any],
        state: Mapping[str, NDArray[Any]] | None = None,
        portable: bool = False,
        start: NDArray[np.uint32] | None = None,
    ) -> None: ...
    def reseed(self, seed: NDArray[Any]) -> None: ...
    def set_infected(
        self, sites: NDArray[np.uint32] | None, immune: NDArray[np.uint32] | None = None
    ) -> None: ...
    def immune_sites(self) -> NDArray[np.uint32]: ...
    def confine(self) -> None: ...
    def couple(self, sites: NDArray[np.uint32] | None = None) -> None: ...
    def difference_counts(self) -> NDArray[np.uint32]: ...
    def distances(self, sites: NDArray[np.uint32], farthest: int) -> NDArray[np.uint8]: ...
    def clusters(
        self, counts: NDArray[np.uint32], least: int, across_layers: bool
    ) -> NDArray[np.uint32]: ...
    def advance(self, steps: int, deadline: float) -> bool: ...
    def healing_counts(self) -> NDArray[np.uint32]: ...
    def drain_histogram(self, until: float) -> tuple[int, NDArray[np.float64]]: ...
    def forget_histogram(self, until: float) -> None: ...
    def infected_sites(self) -> NDArray[np.uint32]: ...
    def state(self) -> dict[str, NDArray[Any]]: ...
    def internals(self) -> dict[str, Any]: ...

class Splitter:
    patience: float
    switched: bool
    def __init__(
        self,
        main: Kernel,
        copy: Kernel,
        distance: NDArray[np.uint8],
        level_of: NDArray[np.uint8],
        middle: int,
        state: Mapping[str, NDArray[Any]] | None = None,
    ) -> None: ...
    def advance(self, steps: int, deadline: float) -> bool: ...
    def take(self) -> NDArray[np.float64]: ...
    def state(self) -> dict[str, NDArray[Any]]: ...
