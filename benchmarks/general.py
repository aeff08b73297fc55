"""Weights and model files, beside the plain kernel and the peers: python -m benchmarks.general"""

import sys
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from benchmarks import general_peers
from benchmarks.kernel import Timed
from benchmarks.report import Target, heading, judge, row
from benchmarks.workloads import SEED
from qscli.networks.build import edges_of, layer_rows
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from tests.oracle import SIS
from tests.tiny import finish, spec_of

SEIS, ONSET = "configs/seis.yaml", 2
TURNS = 30
PEER_TIMES, PEER_SECONDS = (15, 1000), 6


class Size(NamedTuple):
    vertices: str
    plain: float  # this and the next two are rates near the peak, with about the same <n>
    weighted: float
    seis: float
    active: float  # the factor that takes them into the active phase, where relaxing is quick


SIZES = [Size("1e5", 0.0262, 0.0254, 0.026, 2), Size("1e6", 0.0125, 0.0122, 0.01245, 1.5)]


def extra_bytes(network):
    contacts = site_order_of(network).contacts(False)
    arrays = [network.weights, contacts.alias, contacts.strength, contacts.sizes]
    return sum(np.asarray(own).nbytes for own in arrays) / len(network.indices)


def compare(size, name, network, spec, peers, *arguments):
    """Yields targets. The events per second are those at the same rate."""
    ours = Timed(network, spec)
    summary = finish(network, spec).summary
    leads = []
    for peer, function in peers.items():
        run = function(*arguments, *PEER_TIMES, summary["rho"], most_seconds=PEER_SECONDS)
        for _ in range(TURNS // 2):
            ours.advance()
        cost = 1e9 * run.seconds / run.events
        leads.append(cost / ours.nanoseconds)
        means = (
            (run.mean_active, run.mean_active_err),
            (summary["mean_active"], summary["mean_active_err"]),
        )
        cells = [f"{mean:,.0f} ± {error:.0f}" for mean, error in means]
        row([size.vertices, name, peer, f"{cost:,.0f}", f"{ours.nanoseconds:.0f}", *cells])
        distance = abs(means[0][0] - means[1][0]) / np.hypot(means[0][1], means[1][1])
        if peer not in general_peers.NOT_MARKOVIAN and np.isfinite(run.mean_active_err):
            yield Target(f"⟨n⟩ beside {peer}, in errors, N={size.vertices}", distance, most=3)
    if leads:
        yield Target(f"fastest peer / ours, {name}, N={size.vertices}", min(leads), least=10)


def networks_of(size):
    """Plain and weighted, and the edges with their weights, which have mean 1 and sigma 1."""
    plain = load_network([f"ucm:n={size.vertices},gamma=2.3"], seed=SEED)
    edges = edges_of(layer_rows(plain, 0))
    weights = np.random.default_rng(SEED).lognormal(-0.5, 1, len(edges))
    upper = coo_array((weights, edges.T), (plain.vertices,) * 2)
    return plain, load_network([upper + upper.T], weighted=True), edges, weights


def main() -> int:
    targets, built = [], [(size, *networks_of(size)) for size in SIZES]
    names = ["built-in SIS", "log-normal weights", "SIS as a file", "SEIS"]
    heading(
        "Nanoseconds per event (⟨n⟩), UCM 2.3 near the peak", ["N", *names, "more bytes an arc"]
    )
    for size, plain, weighted, *_ in built:
        timed = [
            Timed(plain, spec_of(size.plain, 1)),
            Timed(weighted, spec_of(size.weighted, 1)),
            Timed(plain, spec_of(size.plain, 1, SIS)),
            Timed(plain, spec_of(size.seis, 1, SEIS)),
        ]
        for _ in range(TURNS):
            for own in timed:
                own.advance()
        cells = [f"{own.nanoseconds:.1f} ({own.mean_active:,.0f})" for own in timed]
        row([size.vertices, *cells, f"{extra_bytes(weighted):.2f}"])
        ratios = [own.nanoseconds / timed[0].nanoseconds for own in timed]
        targets += [
            Target(f"weights / plain, N={size.vertices}", ratios[1], most=2),
            Target(f"SIS as a file / built-in, N={size.vertices}", ratios[2], most=3),
            Target(f"more bytes an arc, N={size.vertices}", round(extra_bytes(weighted)), most=8),
        ]
    if general_peers.WEIGHTED_SIS or general_peers.SEIS:
        heading("In the active phase", ["N", "model", "peer", "its ns", "ours", "its ⟨n⟩", "ours"])
    for size, plain, weighted, edges, weights in built:
        if peers := general_peers.WEIGHTED_SIS:
            spec = spec_of(rate := size.active * size.weighted, 1, t_relax=50, t_avg=1000)
            targets += compare(size, "weighted SIS", weighted, spec, peers, edges, weights, rate)
        if peers := general_peers.SEIS:
            spec = spec_of(rate := size.active * size.seis, 1, SEIS, t_relax=50, t_avg=1000)
            targets += compare(size, "SEIS", plain, spec, peers, edges, rate, ONSET)
    return judge(targets)


if __name__ == "__main__":
    sys.exit(main())
