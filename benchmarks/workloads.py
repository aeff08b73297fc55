"""The points that are timed."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from qscli.storage.network_loading import load_network
from qscli.types.network import Network

SEED = 1


@dataclass(frozen=True)
class Workload:
    name: str
    sources: tuple[str, ...]  # generators, or the name of a file in DATA
    rate: float
    regime: str = "threshold"
    eta_ratio: float = 0.0
    peer_times: tuple[int, int] | None = None  # of relaxation and averaging, where peers run

    @property
    def file(self) -> Path | None:
        if ":" in self.sources[0]:
            return None
        return Path(os.environ.get("DATA") or "data") / self.sources[0]

    @property
    def available(self) -> bool:
        return self.file is None or self.file.exists()

    @property
    def network(self) -> Network:
        return _load((str(self.file),) if self.file else self.sources)


@cache
def _load(sources: tuple[str, ...]) -> Network:
    return load_network(sources, seed=SEED)


def _ucm(size: str, *exponents: float) -> tuple[str, ...]:
    return tuple(f"ucm:n={size},gamma={gamma}" for gamma in exponents)


SMALL = Workload("gm23.dat", ("gm23.dat",), 0.052, peer_times=(20_000, 200_000))
LARGE = Workload("UCM 2.3, N=1e7", _ucm("1e7", 2.3), 0.00565)
WORKLOADS = [
    SMALL,
    Workload("rrnhub.dat", ("rrnhub.dat",), 0.335, peer_times=(1000, 10_000)),
    Workload("UCM 2.3, N=1e5", _ucm("1e5", 2.3), 0.0262, peer_times=(20_000, 30_000)),
    Workload("UCM 2.3, N=1e6", _ucm("1e6", 2.3), 0.0125, peer_times=(6000, 6000)),
    Workload("UCM 2.7, N=1e6", _ucm("1e6", 2.7), 0.0345, peer_times=(2000, 2000)),
    LARGE,
    Workload("web-Stanford", ("web-Stanford.txt.gz",), 0.0026),
    Workload("three layers, N=1e4", _ucm("1e4", 2.3, 2.6, 2.9), 0.052, eta_ratio=0.002),
    Workload("UCM 2.3, N=1e4, subcritical", _ucm("1e4", 2.3), 0.02, "subcritical"),
    Workload("UCM 2.3, N=1e6, subcritical", _ucm("1e6", 2.3), 0.005, "subcritical"),
    Workload("UCM 2.3, N=1e6, active", _ucm("1e6", 2.3), 0.093, "active"),
]
