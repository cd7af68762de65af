import json
import threading
from contextlib import closing
from urllib.request import urlopen

import numpy as np
import pytest

from streamer.core.events.columns import Events
from streamer.core.events.types import Cost
from streamer.errors import InputError, StreamerError
from streamer.lab.broker import free_port
from streamer.log.memory import MemoryLog
from streamer.log.port import Topic, TopicPartition
from streamer.replay.topics.charged_prices import Priced
from streamer.replay.topics.monitoring import ReplayMonitor
from streamer.replay.topics.ranges import Range, read_range
from streamer.replay.topics.run import Replay
from streamer.replay.topics.sinks import to_topic
from streamer.replay.topics.throttle import throttled
from streamer.settings.load import parse
from streamer.worker.admin.product_summary import summarise
from streamer.worker.state.partition import Partition
from tests.worker.rig import START, Rig
from tests.worker.trading import PRODUCTS, offer, records, session

DAY = 86_400


def play(rig, start=None, end=None):
    replay = Replay(rig.log, rig.settings, Range.parse(start, end, rig.settings))
    return replay, [decision for result in replay.results() for decision in result.decisions]


def profit(replay):
    return replay.shop.nano_profit / 1e9


def evidence(summaries):
    return {name: [(at.price, at.outcomes) for at in each.prices] for name, each in summaries.items()}


class Legacy:
    """Topics from before Streamer: other names, other fields, unequal partitions, and nothing else."""

    def __init__(self, costs, sales, **defaults):
        self.log = MemoryLog(poll_records=7)
        self.settings = parse(
            {
                "topics": {"costs": "erp", "sales": "till"},
                "fields": {"costs": {"product": "item.sku"}, "sales": {"price": "paid"}},
                "defaults": {"prices": [8, 10, 12], **defaults},
            }
        )
        self.log.create([Topic("erp", 2, None, {}), Topic("till", 3, None, {})])
        costs = [{**cost, "item": {"sku": "a"}} for cost in costs]
        for topic, count, events in (("erp", 2, costs), ("till", 3, [{**s, "product": "a"} for s in sales])):
            values = [
                (None, json.dumps(event).encode(), int((START + 400 * DAY) * 1000), ()) for event in events
            ]
            shares = {TopicPartition(topic, number): values[number::count] for number in range(count)}
            self.log.writer("erp").commit({place: share for place, share in shares.items() if share})


def quotes(count):
    return [{"id": index, "cost": 5, "time": START + 60 * index} for index in range(count)]


def outcome(index, units, **more):
    return {"decision": index, "units": units, "time": START + 60 * index + 5, **more}


@pytest.mark.parametrize("feedback", ["reported", "sales-only"])
def test_a_replay_of_a_deployment_has_its_prices_its_books_and_its_evidence(feedback):
    rig = Rig(defaults={"feedback": feedback, "window": "30s"})
    session(rig, 6)
    rig.costs({"id": "dear", "product": "p1", "cost": 50})
    with closing(rig.worker()) as worker:
        rig.drain(worker)
        rig.wait(3600, worker)
    rig.configure(defaults={"policy": "fixed:8"})
    replay, decisions = play(rig)
    charged = {(each["product"], each["id"]): each["price"] for each in rig.decisions()}
    assert {(each.product, each.id): each.price for each in decisions} == charged
    assert {each.suggested for each in decisions if each.price} == {8}
    assert profit(replay) == rig.profit() > 0
    assert evidence(summarise([Partition(0, 1, replay.shop)])) == evidence(rig.state())


def test_a_shelf_price_counts_from_when_it_was_published_as_it_did_live():
    rig = Rig(defaults={"feedback": "shelf"})
    rig.costs({"id": 1, "product": "a", "cost": 5, "prices": [10]})
    rig.run()
    rig.now += 600
    rig.costs({"id": 2, "product": "a", "cost": 5, "prices": [20]})
    rig.now += 600
    rig.sales({"product": "a", "units": 1})  # while no worker ran
    rig.now += 600
    rig.run()
    assert profit(play(rig)[0]) == rig.profit() == 5


def test_the_old_decision_beats_a_coupon():
    rig = Rig(defaults={"policy": "fixed:10"})
    rig.costs({"id": 1, "product": "a", "cost": 5})
    rig.sales({"decision": 1, "product": "a", "units": 1, "price": 7})
    rig.run()
    replay, (decision,) = play(rig)
    assert (decision.price, profit(replay)) == (10, 2)


def test_topics_from_before_streamer_take_their_prices_from_the_sales():
    prices = [9.5 if index % 2 else 12 for index in range(60)]
    rig = Legacy(quotes(60), [outcome(index, 2, paid=price) for index, price in enumerate(prices)])
    replay, decisions = play(rig)
    assert [each.price for each in decisions] == prices
    assert all(each.reason == "override" and each.suggested in (8, 10, 12) for each in decisions)
    assert profit(replay) == sum(2 * (price - 5) for price in prices)
    assert (replay.price_sources["sale"], replay.notes, replay.skipped) == (60, [], {})


def test_till_sales_give_their_price_to_the_cost_that_stood():
    costs = [{"id": day, "cost": 5, "time": START + day * DAY} for day in range(3)]
    sales = [{"units": 3, "paid": 8 + 2 * day, "time": START + day * DAY + 99} for day in range(3)]
    replay, decisions = play(Legacy(costs, sales, feedback="shelf"))
    assert ([each.price for each in decisions], profit(replay)) == ([8, 10, 12], 45)


def test_offers_that_sold_nothing_are_learned_from_at_the_price_last_paid():
    purchases = [outcome(index, 1, paid=10) for index in range(3, 200, 4)]
    replay, _ = play(Legacy(quotes(200), purchases, feedback="sales-only"))
    (at,) = (at for at in replay.shop.bandit.demand(0) if at.price == 10)
    assert at.outcomes == 200
    assert at.demand == pytest.approx(0.25, abs=0.03)
    assert replay.price_sources["assumed"] == 150
    assert "price last paid" in replay.notes[0]


def test_with_no_price_on_record_nothing_is_booked_or_learned():
    replay, decisions = play(Legacy(quotes(5), [outcome(index, 1) for index in range(5)]))
    assert [(each.price, each.reason) for each in decisions] == [(None, "unknown")] * 5
    assert all(each.suggested for each in decisions)
    assert (profit(replay), replay.skipped) == (0, {"unpriced": 5})
    assert not any(at.outcomes for at in replay.shop.bandit.demand(0))
    assert "No price is known for 5" in replay.notes[0]


def test_reading_ahead_is_bounded_and_still_finds_every_price(monkeypatch):
    monkeypatch.setattr("streamer.replay.topics.charged_prices.CHUNK", 10)
    monkeypatch.setattr("streamer.replay.topics.charged_prices.CHUNKS_AHEAD", 2)
    rig = Legacy(
        quotes(600), [outcome(index, 1, paid=10, time=START + 60 * index + 400) for index in range(600)]
    )
    replay = Replay(rig.log, rig.settings, Range())
    held = [len(replay._finder._paid) for _ in replay.results()]
    assert max(held) <= 60
    assert replay.price_sources["sale"] == 600


def test_bad_records_repeats_and_tombstones_are_counted():
    rig = Rig()
    cost = {"id": 1, "product": "a", "cost": 5, "override": 9}
    rig.costs((b"a", b"{"), (b"a", None), cost, cost)
    rig.sales({"decision": "never", "product": "a", "units": 1})
    replay, decisions = play(rig)
    assert (len(decisions), replay.repeats, replay.tombstones) == (1, 1, 1)
    assert sum(replay.price_sources.values()) == 1
    assert replay.skipped == {"not-json": 1, "unmatched": 1}
    assert replay.skips[0][:3] == (rig.topics.costs, 0, 0)


def test_times_select_by_event_time_also_in_a_backfill():
    rig = Legacy(quotes(10), [outcome(index, 1, paid=10) for index in range(10)])
    replay, decisions = play(rig, ["2023-11-14T22:15:20Z"], ["2023-11-14T23:19:20+01:00"])
    assert ([each.id for each in decisions], profit(replay)) == ([2, 3, 4, 5], 20)


def test_times_spare_the_reading_of_records_far_outside_them():
    rig = Rig(partitions=1)
    for day in range(30):
        rig.now = START + day * DAY
        rig.costs({"id": day, "product": "a", "cost": 5})
    within, topics = Range.parse(["2023-11-20"], ["2023-11-22"], rig.settings), [rig.topics.costs]
    assert [json.loads(each.value)["id"] for each in read_range(rig.log, rig.settings, topics, within)] == [
        6,
        7,
    ]
    (span,) = within.spans(rig.log, rig.settings, topics).values()
    assert len(span) <= 8


def test_the_closest_offset_holds_in_each_partition():
    rig = Legacy(quotes(10), [])
    _, decisions = play(rig, ["1", "erp:1=3"], ["erp=4"])
    assert [each.id for each in decisions] == [2, 4, 6, 7]


@pytest.mark.parametrize(
    ("start", "end", "complaint"),
    [
        (["yesterday"], None, "neither a time"),
        (["2024-01-02"], ["2024-01-01"], "earlier than --to"),
        (["2024-01-01", "2024-01-02"], None, "one time"),
        (["erp:9=1"], None, "not among erp"),
        (["1700000000"], None, "Write a time as"),
        (["2030-01-01"], None, "no record in this range"),
    ],
)
def test_a_bad_range_is_explained(start, end, complaint):
    with pytest.raises(InputError, match=complaint):
        play(Legacy(quotes(3), []), start, end)


def test_a_replay_leaves_live_topics_and_the_group_as_they_were():
    rig = Rig()
    with closing(rig.worker()) as worker:
        offer(rig)
        rig.drain(worker)
        offer(rig)
        places = [TopicPartition(topic, number) for topic in rig.topics.required for number in range(2)]

        def live():
            group = rig.settings.consumer.group
            return (
                rig.log.bounds(places),
                rig.log.committed(group, places),
                worker.session._member.assignment(),
            )

        before = live()
        for _ in range(2):  # a scratch topic can be used again
            with to_topic(rig.log, rig.settings, "scratch") as write:
                for result in Replay(rig.log, rig.settings, Range()).results():
                    write(result)
        assert live() == before
    written = [json.loads(record.value) for record in records(rig, "scratch")]
    assert len(written) == 4 * len(PRODUCTS)
    assert all("suggested" in each for each in written)


def test_no_live_topic_is_taken_as_the_target():
    rig = Rig()
    neighbour = Rig(rig.log)
    rig.log.create([Topic("orders", 1, None, {})])
    rig.send("orders", (None, b"{}"))
    for topic in (*rig.topics.all, *neighbour.topics.all, "orders", "no spaces", ""):
        with pytest.raises(InputError), to_topic(rig.log, rig.settings, topic):
            pass


def test_speed_spaces_events_out_and_waits_for_no_wrong_date():
    moment = 100.0

    def sleep(seconds):
        nonlocal moment
        moment += seconds

    times = [5, START, START + 1, START + 60, 4e9, START + 120, START + 30, START + 600]
    events = [Cost("a", time, str(index), 1.0) for index, time in enumerate(times)]
    priced = Priced(Events.of(events), np.zeros(len(events)), {})
    batches = throttled([priced[:4], priced[4:]], 60, lambda: moment, sleep)
    seen = [(event.time, round(moment - 100, 1)) for batch in batches for event in batch.events]
    assert seen == list(zip(times, [0, 0, 0, 1, 1, 2, 2, 10], strict=True))


def test_the_workers_metrics_are_served_until_the_last_figures_are_scraped():
    rig = Rig(metrics={"listen": "127.0.0.1:0"})
    session(rig, 3)
    replay = Replay(rig.log, rig.settings, Range())
    monitor = ReplayMonitor(replay, rig.settings)
    with monitor.serving() as port:

        def scrape():
            with urlopen(f"http://127.0.0.1:{port}/metrics") as response:
                return response.read().decode()

        scrape()
        for result in replay.results():
            monitor.follow(result)
        regret = monitor.finish()[0]
        assert monitor.owes_a_scrape
        lingering = threading.Thread(target=monitor.linger, args=(None, threading.Event()))
        lingering.start()
        text = scrape()
        lingering.join(10)
        assert not lingering.is_alive()
    assert f'streamer_realized_profit{{partition="0"}} {rig.profit()}' in text
    assert f'streamer_regret_estimate{{partition="0"}} {regret}' in text
    assert 'streamer_decisions_total{reason="override"} 24.0' in text
    assert 'streamer_product_realized_profit{partition="0",product="p1"}' in text


def test_a_second_replay_takes_a_free_port_unless_it_was_given_one():
    rig = Rig(metrics={"listen": f"127.0.0.1:{free_port()}"})
    first, second = (ReplayMonitor(Replay(rig.log, rig.settings, Range()), rig.settings) for _ in range(2))
    with first.serving() as taken:
        with second.serving(or_any_port=True) as port:
            assert port != taken
        with pytest.raises(StreamerError, match="Cannot serve metrics"), second.serving():
            pass
