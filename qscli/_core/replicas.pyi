from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Arrays, Floats

COPIES: int
WORDS: int
EMPTYING: int
PLANES: int
LONGEST_MEMORY: int
RARE: int
MASKS: int
THINNING: int
SEED_WORDS: int
TRANSITION_WORDS: int

def vector_widths() -> list[int]: ...
def alias_columns(rate: Floats, runs: NDArray[np.uint32]) -> NDArray[np.uint64]: ...

class Copies:
    interval: int
    memory: int
    scattering: bool
    least: int
    most: int
    def __init__(
        self,
        moves: Any,
        method: str,
        seed: NDArray[np.uint64],
        low: bool = False,
        state: Arrays | None = None,
        width: int = 0,
    ) -> None: ...
    def state(self) -> dict[str, NDArray[Any]]: ...
    def deal_masks(self, count: int) -> None: ...
    def remember(self, memory: int) -> None: ...
    def recent_shares(self) -> Floats: ...
    def take(self) -> tuple[Floats, list[float]]: ...
    def take_censuses(self) -> tuple[Floats, Floats]: ...
    def advance(self, looks: int) -> None: ...
    def spread(
        self,
        moves: int,
        living: NDArray[np.uint64],
        seen: NDArray[np.uint64],
        vertex_of: NDArray[np.uint32],
    ) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]: ...

class Particles(Copies):
    def held(self) -> NDArray[np.int64]: ...
