"""A searched point that relaxes from its neighbours, not from the all-infected start."""

import numpy as np
import pytest

import qscli
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from qscli.studies import executor, neighbour_start
from qscli.studies.local import LocalExecutor
from qscli.types.point_spec import PointSpec
from tests.modular import clique
from tests.tiny import CASES, finish, network_of, rms_miss, start_between_rates

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(neighbour_start, "_LEAST_SITES", 0)


@pytest.mark.long
def test_it_is_forgotten():
    case = CASES["sis"]
    specs = [PointSpec(case.infection_rate, seed, **case.options) for seed in range(16)]
    start = start_between_rates(case.network, specs[0], (0.7, 2.5))
    runs = [finish(case.network, spec, start=start).summary for spec in specs]
    assert runs[0]["chi"] != finish(case.network, specs[0]).summary["chi"]
    for name in ("mean_active", "chi"):
        assert 0.5 < rms_miss(runs, name, getattr(case.exact("rat"), name)) < 1.5


def test_it_lies_in_the_layer_that_is_active():
    network = network_of(30, [(0, 1)], clique(range(10, 30)))
    start = start_between_rates(network, PointSpec(0.11, 1, interlayer_rate=1e-6), (0.1, 0.12))
    order = site_order_of(network)
    in_clique = np.repeat(order.run_degree, order.run_size) == 19
    assert start.shares[in_clique] == pytest.approx(1 / 20, rel=0.05)
    assert start.mean_active == pytest.approx(20 - 1 / 0.11, rel=0.15)


def test_there_is_none_where_another_region_may_lead_between():
    network = load_network(["rrn:n=3000,degree=4,hub=200"], seed=1)
    assert start_between_rates(network, PointSpec(0.3, 1), (0.15, 0.42)) is None


@pytest.mark.long
def test_a_stopped_search_finds_the_same_starts(tmp_path, monkeypatch):
    starts, execute = [], LocalExecutor.execute

    def recording(*arguments):
        starts.append(neighbour_start.start_between(*arguments))
        return starts[-1]

    def sweep(**options):
        options |= {"seed": 1, "quiet": True, "max_events": 3e6}
        return [row | {"seconds": 0} for row in qscli.sweep("complete:n=300", **options).rows]

    def stopping(self, batch, host):
        execute(self, batch[:2], host)
        raise KeyboardInterrupt

    monkeypatch.setattr(executor, "start_between", recording)
    whole = sweep(jobs=2)
    assert sum(start is not None for start in starts) >= 2
    with monkeypatch.context() as patch:
        patch.setattr(LocalExecutor, "execute", stopping)
        starts.clear()
        while not any(starts):
            with pytest.raises(KeyboardInterrupt):
                sweep(output=tmp_path / "a.h5")
    assert sweep(output=tmp_path / "a.h5", jobs=1) == whole
