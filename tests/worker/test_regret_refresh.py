from types import SimpleNamespace

import pytest

from streamer.worker.runtime import regret_refresh
from streamer.worker.runtime.regret_refresh import RegretRefresher


@pytest.mark.parametrize("events", [0, 10])
def test_estimates_hold_pricing_up_only_briefly_and_take_more_time_when_it_is_quiet(events):
    now, slices = [0.0], []

    def refresh(_, rows):
        slices.append(0.0005 + rows * 0.00004)
        now[0] += slices[-1]

    estimates = SimpleNamespace(stale=100_000, refresh=refresh)
    partitions = {0: SimpleNamespace(estimates=estimates, shop=SimpleNamespace(bandit=None))}
    refresher = RegretRefresher(lambda: now[0])
    while now[0] < 10:
        now[0] += 0.001
        refresher.priced(events)
        refresher.refresh(partitions)
    longest = regret_refresh.SLICE if events else regret_refresh.QUIET_SLICE
    assert max(slices) == pytest.approx(longest, rel=0.1)
    assert sum(slices) / 10 == pytest.approx(regret_refresh.ESTIMATING_SHARE if events else 0.9, rel=0.1)
