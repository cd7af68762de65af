"""A whole shop's regret and uplift, put together from its workers' metrics."""

from contextlib import closing

import numpy as np
import pytest
import yaml

from deploy.monitoring.queries import Queries
from streamer.pricing.bandit import Bandit
from streamer.pricing.rules.product_rules import Rules
from streamer.worker.admin.product_summary import summarise_shop
from streamer.worker.state.regret_cache import RegretCache
from streamer.worker.state.restore import read_state
from tests.deploy.tools import run
from tests.worker.rig import Rig


def test_prometheus_combines_two_workers_into_the_whole_shops_interval(tmp_path):
    # With sharing, a worker may have heard evidence that the stored state does not hold yet.
    rig, inputs = Rig(partitions=4, defaults={"baseline": "fixed:12", "max_units": 100, "sharing": False}), []
    with closing(rig.worker()) as first, closing(rig.worker()) as second:
        rig.costs(*({"product": n, "id": "a", "cost": 5} for n in range(40)))
        rig.sales(*({"product": n, "decision": "a", "units": n} for n in range(40)))
        for _ in range(3):
            rig.wait(2, first, second)
        for instance, worker in enumerate((first, second)):
            for family in worker.metrics.collect():
                for name, labels, value, *_ in family.samples:
                    if list(labels) == ["partition"]:
                        series = f'{name}{{job="s",instance="{instance}",partition="{labels["partition"]}"}}'
                        inputs.append({"series": series, "values": f"{value:.9f}"})
    whole = summarise_shop(read_state(rig.log, rig.topics)).live
    cases = [
        {
            "expr": f"round({Queries().bound(f'{name}_estimate', side)})",
            "exp_samples": [{"labels": '{job="s"}', "value": round(getattr(whole, f"{name}_{side}"))}],
        }
        for name in ("regret", "uplift")
        for side in ("lower", "upper")
    ]
    path = tmp_path / "case.yml"
    path.write_text(yaml.safe_dump({"tests": [{"input_series": inputs, "promql_expr_test": cases}]}))
    assert "SUCCESS" in run("promtool", "test", "rules", path)


def test_figures_cached_in_format_1_are_shown_until_they_are_refreshed():
    bandit, cache = Bandit(), RegretCache()
    bandit.add(Rules(prices=(8.0, 10.0)))
    cache.unpack(np.array([5, 3, 9, -1, -4, 2, 0], "<f8").tobytes(), bandit)
    assert cache.totals == pytest.approx([5, 3, 9, -1, -4, 2])
    assert cache.stale == 1


def test_the_estimates_that_have_been_stale_for_longest_are_refreshed_first():
    bandit, cache = Bandit(), RegretCache()
    for row in (2, 0, 2, 1):
        bandit.add(Rules(prices=(8.0, 10.0)))
        cache.touch([row])
    cache.values = np.full((3, *cache.values.shape[1:]), np.nan)
    cache.refresh(bandit, 2)
    assert (cache.stale, np.isnan(cache.values[:, 0, 0]).tolist()) == (1, [False, True, False])
