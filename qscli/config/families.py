"""The families of generated networks and the keys that each one takes."""

from dataclasses import dataclass

from qscli.types.network import MAX_GROUP

Setting = int | float | str


@dataclass(frozen=True)
class Key:
    least: float
    most: float = 1e100  # keeps every estimate of size within a float
    whole: bool = True
    words: tuple[str, ...] = ()
    default: Setting | None = None
    required: bool = False

    @property
    def expected(self) -> str:
        span = f"of at least {self.least}"
        if self.most != Key.most:
            span = f"from {self.least} to {self.most}"
        return " or ".join([f"a {'whole ' if self.whole else ''}number {span}", *self.words])


@dataclass(frozen=True)
class Family:
    """A family is built by the function of its name in `generators/<module>.py`."""

    module: str
    keys: dict[str, Key]
    example: str
    groups: bool = False

    @property
    def random(self) -> bool:
        return "seed" in self.keys


_SIZE = Key(2, required=True)
_COUNT = Key(1, required=True)
_HUB = Key(1, words=("sqrt",))
_SEED = Key(0)
_EXPONENT = Key(0, 100, whole=False, required=True)

FAMILIES = {
    "ucm": Family(
        "configuration",
        {
            "n": _SIZE,
            "gamma": _EXPONENT,
            "kmin": Key(1, default=3),
            "kmax": Key(1, words=("sqrt", "none"), default="sqrt"),
            "hub": _HUB,
            "seed": _SEED,
        },
        "n=1e5,gamma=2.3",
    ),
    "rrn": Family(
        "configuration",
        {"n": _SIZE, "degree": _COUNT, "hub": _HUB, "seed": _SEED},
        "n=1e5,degree=4",
    ),
    "er": Family(
        "classic",
        {
            "n": _SIZE,
            "degree": Key(0, whole=False),
            "p": Key(0, 1, whole=False),
            "m": Key(0),
            "seed": _SEED,
        },
        "n=1e5,degree=6",
    ),
    "ba": Family("classic", {"n": _SIZE, "m": _COUNT, "seed": _SEED}, "n=1e5,m=3"),
    "ws": Family(
        "classic",
        {"n": _SIZE, "degree": _COUNT, "p": Key(0, 1, whole=False, required=True), "seed": _SEED},
        "n=1e5,degree=6,p=0.1",
    ),
    "lattice": Family("regular", {"n": _SIZE, "dim": Key(1, 29, required=True)}, "n=1e4,dim=2"),
    "star": Family("regular", {"n": _SIZE}, "n=1000"),
    "complete": Family("regular", {"n": _SIZE}, "n=200"),
    "hyper": Family(
        "hypergraphs",
        {
            "n": _SIZE,
            "size": Key(2, MAX_GROUP, required=True),
            "degree": Key(0, whole=False, required=True),
            "pairs": Key(0, whole=False),
            "seed": _SEED,
        },
        "n=1e4,size=3,degree=6",
        groups=True,
    ),
    "hyperpl": Family(
        "hypergraphs",
        {
            "n": _SIZE,
            "gamma": _EXPONENT,
            "sigma": _EXPONENT,
            "kmin": Key(1, default=3),
            "kmax": Key(1, words=("sqrt",), default="sqrt"),
            "smin": Key(2, MAX_GROUP, default=2),
            "smax": Key(2, MAX_GROUP, words=("sqrt",), default="sqrt"),
            "seed": _SEED,
        },
        "n=1e4,gamma=2.7,sigma=3",
        groups=True,
    ),
}
