"""Replay keeps ordinary events in columns, and finds the same prices as it would one at a time."""

import numpy as np

from streamer.replay.topics.lookups import Latest
from streamer.replay.topics.old_decisions import OldDecisionDecoder
from streamer.replay.topics.ranges import Range
from streamer.replay.topics.run import Replay
from tests.worker.rig import START, Rig


def deployment():
    """Shelf prices that went out late, an override, and a cost too high for any price."""
    rig = Rig(defaults={"feedback": "shelf"})
    rig.now = START + 100
    costs = [{"id": n, "product": n % 2, "cost": 5, "time": START + n} for n in range(8)]
    rig.costs(*costs[:6], costs[6] | {"override": 9}, costs[7] | {"cost": 99})
    rig.sales({"product": 0, "units": 1, "time": START + 101})
    rig.run()
    return rig


def batch_of(rig):
    (batch,) = Replay(rig.log, rig.settings, Range()).batches()
    return batch


def test_reading_ahead_makes_no_object_for_an_ordinary_event_and_keeps_no_record():
    events = batch_of(deployment()).events
    assert events.whole.tolist() == [None] * 9
    assert not any(any(records.values) for records in events.origins)


def test_old_decisions_are_read_alike_all_at_once_and_one_by_one(monkeypatch):
    rig = deployment()
    together = batch_of(rig)
    monkeypatch.setattr(OldDecisionDecoder, "read_plain", lambda *_: None)
    singly = batch_of(rig)
    charged = {str(each["id"]): each["price"] for each in rig.decisions()}
    assert {cost.id: cost.override for cost in together.events[:8]} == charged
    assert list(singly.events) == list(together.events)
    assert singly.published == together.published
    assert set(together.published.values()) == {0, START + 100}


def test_the_latest_values_are_those_of_a_dictionary_written_row_by_row():
    random, latest, expected = np.random.default_rng(0), Latest(), {}
    for size in random.integers(12, size=100):
        keys, values = (random.choice(np.array(each, object), size) for each in (list("abcd"), [None, 1, 2]))
        sets = random.random(size) < 0.4
        for key, is_set, value, found in zip(
            keys, sets, values, latest.follow(keys, sets, values), strict=True
        ):
            if is_set:
                expected[key] = value
            assert found == expected.get(key)
