"""A model with its rates, as the mean-field theories take it."""

from typing import NamedTuple

from qscli.types.models import MODELS, Model
from qscli.types.rates import Values


class Process(NamedTuple):
    model: str = "sis"
    mu: float = 1.0
    eta: float = 0.0
    eta_ratio: float = 0.0
    alpha: float | None = None
    gain: float = 1.0  # of a built-in model: its rate of infection, over lambda
    table: Model | None = None  # of any other

    def values(self, infection_rate: float) -> Values:
        return {"lambda": infection_rate, "mu": self.mu, "alpha": self.alpha or 0.0}

    def following(self, model: Model, with_healing: bool) -> "Process":
        """A file that spells out SIS or SIRS is that model, whatever its names and numbers. With
        factors of healing, they must scale its recovery and nothing else."""
        if model in MODELS.values():
            return self._replace(model=model.name)
        rates = {_shape(model, *own[:2], own.by): own.rate for own in model.transitions}
        for known in (MODELS["sis"], MODELS["sirs"]):
            shapes = [_shape(known, *own[:2], own.by) for own in known.transitions]
            if len(model.transitions) != len(shapes) or set(shapes) != set(rates):
                continue
            names = ("lambda", "mu") if with_healing else ("lambda",)
            pairs = zip(shapes, known.transitions, strict=True)
            alike = all(rates[s].power(n) == own.rate.power(n) for s, own in pairs for n in names)
            if alike and len(model.active) == 1:
                gain, mu, *alpha = (rates[own].value(self.values(1)) for own in shapes)
                eta = gain * self.eta
                return Process(known.name, mu, eta, self.eta_ratio, next(iter(alpha), None), gain)
        return self._replace(model=model.name, table=model)


def _shape(model: Model, *states: str | None) -> tuple[int, ...]:
    return tuple(-1 if own is None else model.numbered.index(own) for own in states)
