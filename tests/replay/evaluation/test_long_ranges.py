"""`compare` keeps its range on disk, and where it cuts the range changes no answer."""

import errno
import json
import tracemalloc
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks.history import simulated_logs
from streamer.core.base.catalog import Catalog
from streamer.errors import StreamerError
from streamer.replay.evaluation import disk_arrays, join_tables, join_topics
from streamer.replay.evaluation.compare import compare
from streamer.replay.evaluation.join_topics import join_decisions
from streamer.replay.evaluation.logged_data import ROW_COLUMNS
from streamer.replay.topics.ranges import Range, read_range
from tests.worker.rig import START, Rig


def cut_small(monkeypatch, rows):
    monkeypatch.setattr(disk_arrays, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(disk_arrays, "BLOCK", rows)
    for module in (join_tables, join_topics):
        monkeypatch.setattr(module, "BATCH", rows)


def rounded(verdict):
    return json.loads(json.dumps(asdict(verdict)), parse_float=lambda text: round(float(text), 6))


def joined(rig):
    records = read_range(rig.log, rig.settings, [rig.topics.decisions, rig.topics.sales], Range())
    return join_decisions(records, rig.settings)


def test_verdicts_are_the_same_in_small_blocks_on_disk(monkeypatch):
    log = next(simulated_logs(1, 600, explore=0.5))
    numbers = np.arange(len(log))
    certain = (numbers < 60) & (log.price != 10)  # so that some are only bounded
    probability = np.where(numbers % 50, np.where(certain, 1.0, log.probability), np.nan)
    log = replace(log, names=["a", "b"], product=numbers % 2, group=numbers % 4, probability=probability)
    whole = compare(log, ["fixed:10", "thompson"], Catalog())
    assert whole["fixed:10"].bounded
    assert whole["thompson"].profit
    cut_small(monkeypatch, 71)
    for name, verdict in compare(log, list(whole), Catalog()).items():
        assert rounded(verdict) == rounded(whole[name])


def test_a_comparison_holds_no_column_in_memory(monkeypatch):
    log = next(simulated_logs(1, 1000, explore=0.5))
    cut_small(monkeypatch, 2000)

    def peak(copies):
        columns = {name: getattr(log, name) for name in ROW_COLUMNS if name != "tax"}
        long = replace(log, **{name: np.tile(column, copies) for name, column in columns.items()})
        tracemalloc.start()
        try:
            assert compare(long, ["fixed:14"], Catalog())["fixed:14"].profit
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak(20)
    assert (peak(60) - short) / 40_000 < 1


@pytest.mark.parametrize("rows", [3, 1000])
def test_an_id_that_is_used_again_once_forgotten_has_its_own_sales(monkeypatch, rows):
    cut_small(monkeypatch, rows)
    rig = Rig(defaults={"window": "10s", "remember": "10s"})
    rig.now = START + 300
    for turn in range(3):
        time = START + 100 * turn
        rig.costs(*({"id": n, "product": "a", "cost": 4 + turn, "time": time + n} for n in range(2)))
        rig.sales({"decision": 1, "product": "a", "units": 1 + turn, "time": time + 2})
    rig.run()
    log = joined(rig).log
    assert log.cost.tolist() == [4, 4, 5, 5, 6, 6]
    assert log.units.tolist() == [0, 1, 0, 2, 0, 3]
    assert log.profit.tolist() == (log.units * (log.price - log.cost)).tolist()
    assert log.total_profit == rig.profit()


def test_decisions_that_the_shop_forgets_keep_their_outcomes_and_that_is_told(monkeypatch):
    rig = Rig(partitions=1, limits={"remembered": 50})
    rig.costs(*({"id": n, "product": "a", "cost": 4, "time": START + n} for n in range(700)))
    rig.sales(*({"decision": n, "product": "a", "units": n % 2, "time": START + n} for n in range(700)))
    rig.run()
    assert not joined(rig).notes
    monkeypatch.setattr(join_topics, "LEAST_REMEMBERED", 50)
    cut_small(monkeypatch, 300)
    log, shop, _, notes = joined(rig)
    assert len(shop.store) < 400
    assert log.units.tolist() == [0, 1] * 350
    assert log.total_profit == rig.profit()
    assert "limits.remembered" in notes[0]


def test_a_full_disk_is_explained(monkeypatch):
    def refuse():
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(disk_arrays, "TemporaryFile", refuse)
    with pytest.raises(StreamerError, match=r"No space left.*TMPDIR"):
        disk_arrays.full(disk_arrays.MOST_IN_MEMORY, 0.0)
