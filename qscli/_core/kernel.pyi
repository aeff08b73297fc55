from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.simulation.classes import Rates
from qscli.simulation.contacts import Contacts
from qscli.simulation.controls import Controls, TableControls
from qscli.simulation.site_order import SiteOrder

CLASSES: int
LISTS: int
BIN_SHIFT: int
SMALL_GROUP: int
SEED_WORDS: int
SHORT_ROW: int
VALUE_BITS: int

def zeros(count: int, dtype: type) -> NDArray[Any]: ...
def add_row_values(values: NDArray[np.uint32], layout: SiteOrder) -> None: ...
def row_sums(layout: SiteOrder, contacts: Contacts) -> NDArray[np.float64]: ...
def cell_sizes(sites: int) -> NDArray[np.intp]: ...
def fill_alias(layout: SiteOrder, contacts: Contacts) -> None: ...

class Rule: ...
class Reflect(Rule): ...
class Hub(Rule): ...
class Uniform(Rule): ...

class Store(Rule):
    replacements: int
    def __init__(
        self,
        sites: int,
        states: int,
        size: int,
        rate: float,
        grace: float,
        warmth: float,
        warm_until: float,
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
    absorptions: int
    events: int
    steps: int
    taken: int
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
    def set_infected(self, sites: NDArray[np.uint32] | None) -> None: ...
    def set_configuration(self, sites: NDArray[np.uint32], states: NDArray[np.uint32]) -> None: ...
    def configuration(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]: ...
    def control(
        self,
        controls: Controls | TableControls | None,
        saved: Mapping[str, NDArray[Any]] | None = None,
    ) -> None: ...
    def drain_controls(self) -> list[float]: ...
    def confine(self) -> None: ...
    def couple(self, sites: NDArray[np.uint32] | None = None) -> None: ...
    def difference_counts(self) -> NDArray[np.uint32]: ...
    def clusters(
        self, counts: NDArray[np.uint32], least: int, across_layers: bool
    ) -> NDArray[np.uint32]: ...
    def advance(self, steps: int, deadline: float) -> bool: ...
    def healing_counts(self) -> NDArray[np.uint32]: ...
    def census_integrals(self, until: float) -> NDArray[np.float64]: ...
    def drain_histogram(self, until: float) -> tuple[int, NDArray[np.float64]]: ...
    def forget_histogram(self, until: float) -> None: ...
    def infected_sites(self) -> NDArray[np.uint32]: ...
    def state(self) -> dict[str, NDArray[Any]]: ...
    def internals(self) -> dict[str, Any]: ...

class Splitter:
    height: float
    overhead: float
    def __init__(
        self,
        kernel: Kernel,
        values: NDArray[np.uint32],
        factors: NDArray[np.float64],
        stride: int,
        goal: int = 0,
        fence: int = 0,
        rising: bool = False,
    ) -> None: ...
    def look(self) -> None: ...
    def wander(self, low: float, high: float, steps: int, deadline: float = ...) -> bool: ...
    def change_to(self, pairs: NDArray[np.uint32]) -> None: ...
    def tries(
        self,
        pool: Any,
        picks: NDArray[np.intp],
        levels: NDArray[np.float64],
        sparing: NDArray[np.float64],
        top: float,
        steps: int,
        patience: float,
        last_step: float,
    ) -> tuple[int, bool, NDArray[np.uint32], NDArray[np.intp], NDArray[np.float64]]: ...

class Runs:
    arrays: dict[str, NDArray[Any]]
    def __init__(
        self, kernel: Kernel, course: Any, sums: Any, tick: float, patience: int
    ) -> None: ...
    def advance(self, steps: int, runs: float) -> None: ...
