"""Draws docs/concepts.png: `python -m scripts.concepts_picture`.

The curves solve the master equation of SIS with mu = 1, on two networks whose symmetry leaves only
a few hundred states. The single histories are simulated with the Gillespie algorithm.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu

PICTURE = Path(__file__).resolve().parents[1] / "docs/concepts.png"
VERTICES = 200  # of the complete graph
LEAVES = 400  # of the star
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#999999"
RATES = {0.004: GREEN, 0.0056: BLUE, 0.008: ORANGE}  # below, at and above the peak of chi


@dataclass
class Process:
    """A master equation without its absorbing state."""

    n: np.ndarray  # the number of infected vertices in each state
    generator: sparse.csc_array  # entry (to, from); a column loses what flows to extinction

    @classmethod
    def of(cls, n, moves):
        """Each move is the state that it leaves, the one that it enters, and its rate."""
        index = {state: at for at, state in enumerate(n)}
        generator = sparse.dok_array((len(n), len(n)))
        for source, target, rate in moves:
            generator[index[source], index[source]] -= rate
            if target in index:
                generator[index[target], index[source]] += rate
        return cls(np.array(list(n.values())), generator.tocsc())

    def stationary(self, restart):
        """The distribution p of a process that restarts from the distribution restart(p)."""
        time_spent = splu(-self.generator).solve
        p = np.full(len(self.n), 1 / len(self.n))
        for _ in range(10_000):
            before, p = p, time_spent(restart(p))
            p /= p.sum()
            if np.abs(p - before).max() < 1e-10:
                return p
        raise RuntimeError("the distribution has not converged")

    def quasistationary(self):
        return self.stationary(lambda p: p)

    def reflected(self):
        """Under RBC, which restarts from the state with n = 1 that has just died out."""
        return self.stationary(lambda p: p * (self.n == 1))

    def chi(self, p):
        return p @ self.n**2 / (p @ self.n) - p @ self.n


def complete_graph(rate):
    counts = range(1, VERTICES + 1)
    infections = [(n, n + 1, rate * n * (VERTICES - n)) for n in counts]
    return Process.of({n: n for n in counts}, infections + [(n, n - 1, n) for n in counts])


# Whether the hub is infected, and how many leaves are.
STAR_STATES = [(hub, leaves) for hub in (0, 1) for leaves in range(LEAVES + 1)][1:]


def star(rate):
    moves = []
    for state in STAR_STATES:
        hub, leaves = state
        moves += [
            (state, (1 - hub, leaves), 1 if hub else rate * leaves),
            (state, (hub, leaves + 1), rate * hub * (LEAVES - leaves)),
            (state, (hub, leaves - 1), leaves),
        ]
    return Process.of({state: sum(state) for state in STAR_STATES}, moves)


def rat_restart_of_star(p):
    """RAT draws <n> different vertices on average, each in proportion to its activity."""
    hubs, leaves = np.array(STAR_STATES).T
    of_hub, of_leaves = p @ hubs, p @ leaves
    undrawn = of_leaves * (1 - np.arange(LEAVES + 1) / LEAVES)
    hub_is_missed = np.cumprod(undrawn / (undrawn + of_hub))[hubs + leaves - 1]
    chance_of_size = np.maximum(1 - np.abs(hubs + leaves - of_hub - of_leaves), 0)
    return chance_of_size * np.where(hubs, 1 - hub_is_missed, hub_is_missed)


def history(rate, end, random):
    times, counts = [0.0], [VERTICES]
    while (n := counts[-1]) and times[-1] < end:
        infection = rate * n * (VERTICES - n)
        times.append(times[-1] + random.exponential(1 / (infection + n)))
        counts.append(n + (1 if random.random() * (infection + n) < infection else -1))
    return times, counts


def draw_histories(axes, rate=0.0056, end=100):
    random = np.random.default_rng(1)
    for number in range(3):
        times, counts = history(rate, end, random)
        axes.plot(times, counts, color=GREY, lw=0.4, label=None if number else "single epidemics")
        if counts[-1] == 0:
            axes.plot(times[-1], 0, "x", color="black", clip_on=False)
    process = complete_graph(rate)
    start = (process.n == VERTICES).astype(float)
    p = expm_multiply(process.generator, start, start=0, stop=end, num=401)
    times = np.linspace(0, end, len(p))
    axes.plot(times, p @ process.n / p.sum(axis=1), color=BLUE, label="mean of the survivors")
    axes.plot(times, p @ process.n, "--", color="black", label="mean of all")
    axes.set(title="(a) Every epidemic dies out", xlabel="time", ylabel="infected vertices n")
    axes.set(xlim=(0, end), ylim=(0, 90))


def draw_distributions(axes):
    for rate, colour in RATES.items():
        process = complete_graph(rate)
        axes.plot(process.n, process.quasistationary(), color=colour, label=f"λ = {rate}")
    axes.set(title="(b) The quasistationary distribution", xlabel="infected vertices n")
    axes.set(ylabel="probability", xlim=(0, 120), ylim=(0, 0.1))


def draw_susceptibility(axes):
    def chi(rate):
        process = complete_graph(rate)
        return process.chi(process.quasistationary())

    rates = np.linspace(0.002, 0.009, 71)
    axes.plot(rates, [chi(rate) for rate in rates], color="black")
    for rate, colour in RATES.items():
        axes.plot(rate, chi(rate), "o", color=colour, label=f"λ = {rate}")
    axes.set(title="(c) χ peaks at the threshold", xlabel="infection rate λ")
    axes.set(ylabel="susceptibility χ", ylim=(0, None))


def draw_methods(axes):
    rates = np.linspace(0.02, 0.3, 57)
    stars = [star(rate) for rate in rates]
    for name, style, colour, solve in [
        ("SQS", "-", BLUE, Process.quasistationary),
        ("RAT", "--", ORANGE, lambda process: process.stationary(rat_restart_of_star)),
        ("RBC", ":", GREEN, Process.reflected),
    ]:
        chi = [process.chi(solve(process)) for process in stars]
        axes.plot(rates, chi, style, color=colour, label=name)
    axes.set(title="(d) Three methods on a star", xlabel="infection rate λ")
    axes.set(ylabel="susceptibility χ", ylim=(0, None))


def main():
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    panels = draw_histories, draw_distributions, draw_susceptibility, draw_methods
    for draw, axes in zip(panels, figure.subplots(2, 2).flat, strict=True):
        draw(axes)
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PICTURE, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
