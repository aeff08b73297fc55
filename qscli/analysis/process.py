"""A model with its rates, in the form that the mean-field theories take."""

from typing import NamedTuple

from qscli.types.models import MODELS, Model
from qscli.types.rates import Values


class Process(NamedTuple):
    """A model and all its rates but lambda. Between layers, the rate is eta + eta_ratio lambda."""

    model: str = "sis"
    mu: float = 1.0
    eta: float = 0.0
    eta_ratio: float = 0.0
    alpha: float | None = None
    gain: float = 1.0  # for a built-in model, the rate of infection divided by lambda
    table: Model | None = None  # the transitions of any other model

    def values(self, infection_rate: float) -> Values:
        """Return the value of each parameter, with this lambda."""
        return {"lambda": infection_rate, "mu": self.mu, "alpha": self.alpha or 0.0}

    def following(self, model: Model, with_healing: bool) -> "Process":
        """Return this process with `model` as its model.

        A model file that spells out SIS or SIRS becomes that built-in model, whatever its names and
        numbers. If the sites have factors of healing (`with_healing`), that holds only if those
        scale the recovery and nothing else.
        """
        if model in MODELS.values():
            return self._replace(model=model.name)
        rates = {_shape(model, *move[:2], move.by): move.rate for move in model.transitions}
        for known in (MODELS["sis"], MODELS["sirs"]):
            shapes = [_shape(known, *move[:2], move.by) for move in known.transitions]
            if len(model.transitions) != len(shapes) or set(shapes) != set(rates):
                continue
            names = ("lambda", "mu") if with_healing else ("lambda",)
            pairs = zip(shapes, known.transitions, strict=True)
            alike = all(rates[s].power(n) == move.rate.power(n) for s, move in pairs for n in names)
            if alike and len(model.active) == 1:
                gain, mu, *alpha = (rates[shape].value(self.values(1)) for shape in shapes)
                eta = gain * self.eta
                return Process(known.name, mu, eta, self.eta_ratio, next(iter(alpha), None), gain)
        return self._replace(model=model.name, table=model)


def _shape(model: Model, *states: str | None) -> tuple[int, ...]:
    """Return the numbers of a transition's states, which do not depend on their names."""
    return tuple(-1 if state is None else model.numbered.index(state) for state in states)
