import logging
from contextlib import closing
from random import Random
from types import SimpleNamespace

import pytest

from streamer.core.base.msgpack_arrays import encode
from streamer.log.memory import MemoryLog
from streamer.pricing.bandit import ARENA_SAMPLE
from streamer.worker.runtime import snapshot_schedule
from streamer.worker.runtime.bandit_merge import BanditMerge
from streamer.worker.runtime.snapshot_schedule import LEAST_WORK_PER_ROW, MOST_WORK_PER_ROW
from streamer.worker.state import framing
from tests.failures.shorthand import cost
from tests.worker.rig import Rig

PRODUCTS = 40


def saved(caplog):
    return [record for record in caplog.records if record.msg == "Saved a snapshot"]


@pytest.mark.parametrize("share", [1e-6, 0.4, 1e6])
def test_a_snapshot_waits_for_enough_bytes_of_journal_but_a_restore_stays_short(monkeypatch, caplog, share):
    monkeypatch.setattr(snapshot_schedule, "LEAST_WORK", 1)
    monkeypatch.setattr(snapshot_schedule, "BYTES_PER_JOURNAL_BYTE", share)
    caplog.set_level(logging.INFO)
    rig = Rig(partitions=1, defaults={"policy": "ucb-like"})
    random, work = Random(0), []
    repeated = [cost(f"{random.getrandbits(128):x}", f"p{number}") for number in range(PRODUCTS)]
    with closing(rig.worker()) as worker:
        for _ in range(100):
            rig.costs(*repeated)  # which fill the journal, and leave the state as it is
            rig.drain(worker)
            work.append(worker.session.partitions[0].unsaved / PRODUCTS)
    if share == 1e6:
        assert max(work) == pytest.approx(LEAST_WORK_PER_ROW, abs=1.1)
    elif share == 1e-6:
        assert max(work) == pytest.approx(MOST_WORK_PER_ROW, abs=1.1)
    else:
        journal = sum(len(value) for _, value, _ in rig.records(rig.topics.journal))
        assert LEAST_WORK_PER_ROW + 1 < max(work) < MOST_WORK_PER_ROW - 2
        assert sum(each.bytes for each in saved(caplog)) / journal == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize("slow", ["trim", "seek", "commit:done"])
def test_the_logged_pause_counts_trimming_and_the_copying_of_a_checkpoint(monkeypatch, caplog, slow):
    """Only a copy seeks. The clock moves only once the snapshot is written."""
    clock, refs = SimpleNamespace(now=0.0), []

    def take_long(step, _):
        if step == slow and refs and worker.session.partitions[0].snapshot_refs[-1] != refs[-1]:
            clock.now += 5

    monkeypatch.setattr(snapshot_schedule, "time", SimpleNamespace(monotonic=lambda: clock.now))
    caplog.set_level(logging.INFO)
    rig = Rig(MemoryLog(take_long), partitions=1)
    with closing(rig.worker()) as worker:
        for id in "ab":
            rig.costs(cost(id))
            rig.drain(worker)
            refs += worker.session.partitions[0].snapshot_refs[-1:] if id == "b" else ()
            rig.wait(601, worker)
    assert [each.longest_pause for each in saved(caplog)] == [0, 5]


def test_products_are_copied_into_memory_that_was_made_ready_for_them():
    rig = Rig(partitions=1)
    rig.costs(*(cost("first", f"p{number}") for number in range(3 * ARENA_SAMPLE)))
    with closing(rig.worker()) as worker:
        rig.drain(worker)
        bandit = worker.session.partitions[0].shop.bandit
    copied = bandit.snapshot(arena=bandit.arena_for_snapshot())
    assert encode(copied) == encode(bandit.snapshot())
    [table] = copied["tables"]
    dense = [each for each in table["belief"].values() if not isinstance(each, dict)]
    assert dense
    assert not any(each.flags.owndata for each in dense)


def test_bandits_are_not_merged_while_a_snapshot_holds_a_copy_of_one(monkeypatch):
    monkeypatch.setattr(framing, "PART_SIZE", 500)
    rig, merges = Rig(partitions=1), []
    rig.costs(cost("a"))
    with closing(rig.worker()) as worker:
        rig.drain(worker)
        partition = worker.session.partitions[0]
        monkeypatch.setattr(BanditMerge, "advance", lambda _: merges.append(partition.saved_at))
        rig.wait(601, worker)
    assert set(merges) == {rig.now}
