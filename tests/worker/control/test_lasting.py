"""Commands and current prices outlast workers, topics and clusters."""

import json
from datetime import datetime

import pytest
from msgspec.structs import replace

from streamer import Pricer
from streamer.core.base.catalog import Catalog
from streamer.core.events.types import Cost
from streamer.core.format_1 import OldShelfWindow
from streamer.core.shop import Shop
from streamer.core.snapshot import load_snapshot, take_snapshot
from streamer.core.state.stored_rows import Extent, Piece
from streamer.log.memory.clients import MemoryMember
from streamer.log.port import Refused, TopicPartition
from streamer.replay.audit.explain import explain
from streamer.replay.topics.ranges import Range
from streamer.replay.topics.run import Replay
from streamer.worker.admin.controls import current
from streamer.worker.admin.export_state import export_state
from streamer.worker.admin.import_state import import_state
from streamer.worker.state.state_file import read_state_file, write_state_file
from tests.worker.control.control_rig import SHELF, ControlRig, metric

PRODUCTS = "abcdef"


@pytest.fixture
def rig():
    """Everything is paused, `a` is pinned at 7, `b` has a floor by command and `c` one by catalog."""
    rig = ControlRig(defaults=SHELF)
    rig.costs(*({"product": name, "cost": 5} for name in PRODUCTS))
    rig.run()
    rig.command("pause")
    rig.command("pin", product="a", price=7)
    rig.command("set", settings={"floor": 11}, product="b")
    rig.command("catalog", products={"c": {"ceiling": 9}})
    return rig


def assert_in_force(rig, *workers):
    prices = [rig.price(*workers, product=name) for name in PRODUCTS]
    assert prices == [(7, "pinned"), (12, "paused"), (8, "paused"), *[(10, "paused")] * 3]
    assert list(rig.prices().values()) == [price for price, _ in prices]
    controls, progress, _ = current(rig.log, rig.settings, rig.now).interpreter.in_force
    assert (len(controls.pauses), len(controls.pins), len(controls.settings)) == (1, 1, 1)
    assert progress.catalog.products == 1


def test_commands_given_in_an_outage_hold_for_its_backlog(rig):
    rig.costs({"id": "early", "product": "d", "cost": 5})
    rig.run()
    assert [each["reason"] for each in rig.decisions() if each["id"] == "early"] == ["paused"]


def test_a_takeover_that_waits_for_a_broker_does_not_backdate_the_prices_it_replaces(rig, monkeypatch):
    topic_ids = rig.log.topic_ids

    def slow_once(topics):
        monkeypatch.undo()
        rig.now += 7
        return topic_ids(topics)

    monkeypatch.setattr(rig.log, "topic_ids", slow_once)
    rig.run()
    (pinned,) = (each for each in rig.decisions() if each["reason"] == "pinned")
    assert datetime.fromisoformat(pinned["time"]).timestamp() == rig.now


def test_commands_last_through_a_crash_a_rebalance_and_the_loss_of_their_records(rig):
    first = rig.worker()
    rig.drain(first)
    place = TopicPartition(rig.topics.control, 0)
    rig.log.trim(place, rig.log.bounds([place])[place].end)
    second = rig.worker()
    rig.drain(first, second)
    assert [len(each.session.partitions) for each in (first, second)] == [1, 1]
    assert_in_force(rig, first, second)
    first.close()
    second.save()
    second.close()
    assert_in_force(rig, rig.worker())
    assert len(rig.repricings()) == 3
    assert rig.audit_is_exact()


@pytest.mark.parametrize("partitions", [1, 2, 3])
def test_commands_and_prices_move_to_another_cluster_whose_own_commands_count_too(rig, partitions, tmp_path):
    rig.run()
    write_state_file(tmp_path / "state", export_state(rig.log, rig.topics))
    new = ControlRig(defaults=SHELF, partitions=partitions)
    for _ in range(6):  # so that the new topic has other records at the old one's offsets
        new.command("resume", product="z")
    import_state(new.log, new.settings, read_state_file(tmp_path / "state"), now=new.now)
    worker = new.worker()
    new.drain(worker)
    assert new.prices() == rig.prices()
    assert metric(worker, "control_commands") == 4 + 6
    new.command("pause")
    assert_in_force(new, worker)
    assert new.audit_is_exact()


def test_an_older_export_takes_the_commands_given_since(rig, tmp_path):
    write_state_file(tmp_path / "state", export_state(rig.log, rig.topics))
    rig.run()
    import_state(rig.log, rig.settings, read_state_file(tmp_path / "state"), force=True, now=rig.now)
    rig.now += 1
    assert_in_force(rig, rig.worker())


def test_a_pricer_is_not_left_paused_by_a_deployments_state(rig, tmp_path):
    rig.run()
    write_state_file(tmp_path / "state", export_state(rig.log, rig.topics))
    (tmp_path / "streamer.toml").write_text('[defaults]\nprices = [8, 10, 12]\npolicy = "fixed:8"')
    pricer = Pricer.from_file(tmp_path / "streamer.toml", state=tmp_path / "state")
    assert pricer.quote("b", cost=5).price == 8


def test_a_repricing_can_be_explained(rig):
    rig.run()
    for decision in rig.decisions():
        explained = explain(rig.log, rig.topics, decision["product"], decision["id"])
        assert (explained.decision.reason, explained.reproduced) == (decision["reason"], True)


def test_the_prices_topic_has_the_last_decision_of_each_product_and_segment():
    rig = ControlRig(fields={"segment": "store"}, defaults={"explore": 1})
    worker = rig.worker()
    for store in (None, 7, "york"):
        *_, last = rig.quote(worker, product=12, store=store, times=5)
        key = b"12" if store is None else f"12\0{store}".encode()
        value = {key: value for key, value, _ in rig.records(rig.topics.prices)}[key]
        same = {
            name: last[name]
            for name in ("product", "price", "cost", "time", "reason", "segment")
            if name in last
        }
        assert json.loads(value) == same | {"decision": last["id"]}


def test_a_refusal_to_join_or_read_is_not_put_down_to_the_prices_topic(rig, monkeypatch, caplog):
    def refuse(*_):
        raise Refused("Not in this group.")

    worker = rig.worker()
    monkeypatch.setattr(MemoryMember, "poll", refuse)
    with pytest.raises(Refused, match="Not in this group"):
        rig.drain(worker)
    assert "Not writing current prices" not in caplog.text


def test_a_shelf_price_stays_current_when_a_decision_names_none():
    rig = ControlRig(defaults=SHELF, products={"jam": {"feedback": "reported"}})
    worker = rig.worker()
    for cost in (5, 50):
        for product in ("tea", "jam"):
            rig.quote(worker, product=product, cost=cost)
    assert rig.prices() == {("tea", None): 10, ("jam", None): None}


def test_a_state_without_latest_decisions_finds_them_in_its_windows():
    shop = Shop(Catalog())
    shop.apply([Cost("tea", 0.0, "any", 4.0, override=9.0)], 0.0)
    stays = [
        OldShelfWindow(f"tea\0{id}", 0, -1, True, True, 900.0, 9000.0, 10.0, cost, starts=starts)
        for id, cost, starts in (("last", 6.0, 60.0), ("first", 4.0, 0.0))
    ]
    state = replace(take_snapshot(shop, remembered=Piece()), extent=Extent(), windows=stays)
    state.latest = {}
    load_snapshot(shop := Shop(Catalog()), state)
    latest = shop.rows[0].latest
    assert (latest.id, latest.time, latest.price, latest.cost) == ("last", 60, 10, 6)
    assert shop.rows[0].regular_price == 10


def test_a_replay_puts_sales_down_to_the_prices_that_commands_brought(rig):
    rig.now += 60
    rig.run()
    rig.now += 60
    rig.sales(*({"product": name, "units": 1} for name in PRODUCTS))
    rig.run()
    replay = Replay(rig.log, rig.settings, Range())
    assert sum(len(result.decisions) for result in replay.results()) == len(rig.decisions())
    assert replay.shop.nano_profit / 1e9 == rig.profit() == (7 + 12 + 8 + 3 * 10) - 6 * 5
