from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from streamer.core.shop import Shop
from streamer.pricing.policies import POLICIES
from streamer.settings.load import parse
from streamer.worker.monitoring.status import queries, recent_decisions
from streamer.worker.monitoring.status.page import MOST_VISITORS
from streamer.worker.service import build_monitoring
from tests.core.driving import START, catalog, cost
from tests.worker.monitoring.status.visit import Visit
from tests.worker.rig import until


@pytest.mark.parametrize(
    ("listen", "setting", "on"),
    [
        ("127.0.0.1:1", None, True),
        ("localhost:1", None, True),
        ("[::1]:1", None, True),
        ("0.0.0.0:1", None, False),
        ("[::]:1", None, False),
        ("shop.example:1", None, False),
        ("0.0.0.0:1", True, True),
        ("127.0.0.1:1", False, False),
        ("off", True, False),
    ],
)
def test_page_is_off_unless_on_loopback_or_turned_on(listen, setting, on):
    metrics = {"listen": listen} | ({} if setting is None else {"status_page": setting})
    assert ("/" in build_monitoring(parse({"metrics": metrics})).routes) == on


def test_on_loopback_only_local_host_names_are_served():
    visit = Visit()
    for host in ("localhost", "LOCALHOST:9464", "127.0.0.1:80", "[::1]:9464"):
        assert visit.get(host=host)[0] == 200
    for host in ("shop.example", "localhost.shop.example:9464", "127.0.0.1.shop.example", "[", ""):
        assert visit.get(host=host)[0] == 403
    assert Visit("0.0.0.0").get(host="shop.example")[0] == 200


def test_search_ignores_case_and_puts_names_that_start_with_it_first():
    visit = Visit()
    names = ["green tea", "Teacake", "coffee", *(f"tea-{number:02}" for number in range(60))]
    visit.rig.costs(*({"product": name, "cost": 4} for name in names))
    _, text = visit.get(q=" TEA")
    assert "Products 1 to 50 of 62" in text
    assert "green tea" not in text
    assert "green tea" in visit.get(q="tea", page="2")[1]
    assert "green tea" in visit.get(q="n t")[1]
    assert "No product here" in visit.get(q="cocoa")[1]


@pytest.mark.parametrize(
    ("defaults", "event", "says"),
    [
        ({}, {"cost": 50}, "No price clears the cost"),
        ({}, {"cost": [4, 5, 6]}, "Chance of being chosen"),
        ({}, {"cost": 4, "override": 9.125}, "9.125"),
        ({}, {"cost": 0, "prices": [0.001, 1e12]}, "1000000000000.00"),
        ({"prices": [7]}, {"cost": 4}, "100%"),
        ({"prices": None}, {"cost": 4, "override": 9}, "Set by the cost event"),
        ({"prices": None}, {"cost": [1, 2], "prices": [5, 3]}, "Chance of being chosen"),
        ({"prices": None, "max_markup": 2, "endings": [0.99]}, {"cost": 4}, "the cost, ending in .99"),
        ({"prices": None, "max_markup": 2, "endings": [0, 0.49, 0.99]}, {"cost": 4}, ".00, .49 or .99"),
        ({"mode": "shadow", "baseline": "markup:2"}, {"cost": 4}, "only a suggestion"),
        ({"holdout": 0.1, "baseline": "markup:2"}, {"cost": 4}, "Unless the decision is held out"),
        ({"prices": None, "current_price": 9, "tax": 0.2}, {"cost": 0}, "Prices include 20% tax"),
        ({"prices": None, "max_markup": 2}, {"cost": 0}, "No price clears the cost"),
        ({"context": ["promoted"]}, {"cost": 4, "context": {"promoted": True}}, "nothing unusual in"),
        ({"feedback": "shelf", "period": "12h"}, {"cost": 4}, "Units per 12 hours"),
        ({"floor": 9}, {"cost": 4}, "Ruled out by the floor"),
        ({"policy": "fixed:11"}, {"cost": 4}, "follow the rule fixed:11"),
        *(({"policy": name}, {"cost": 4}, name) for name, p in POLICIES.items() if p.argument != "required"),
    ],
)
def test_every_kind_of_product_has_a_page(defaults, event, says):
    visit = Visit()
    visit.worker.close()
    visit.rig.document["defaults"] = {
        key: value for key, value in ({"prices": [8, 10, 12]} | defaults).items() if value
    }
    visit.rig.configure()
    visit.start()
    visit.rig.costs({"product": 42, **event})
    status, text = visit.get(product="42")
    assert (status, says in text, "nan" in text) == (200, True, False)
    assert visit.get(product="42", cost="3")[0] == visit.get()[0] == 200


def test_a_product_known_only_from_a_sale_has_a_page():
    visit = Visit()
    visit.rig.sales({"product": "tea", "units": 2, "price": 9, "cost": 4})
    status, text = visit.get(product="tea")
    assert (status, '"profit">10.00<' in text, "made none lately" in text) == (200, True, True)


def test_segments_are_paged_and_their_prices_outlast_a_restart():
    visit = Visit(fields={"segment": "store"})
    visit.rig.costs(*({"product": "tea", "store": 100 + n, "cost": 4, "override": 20 + n} for n in range(60)))
    visit.rig.drain(visit.worker)
    visit.worker.close()
    visit.start()
    assert "20.00 to 79.00" in visit.get()[1]
    for query, says in (
        ({}, "Segments 1 to 50 of 60"),
        ({"page": "nonsense"}, "In <bdi>100</bdi>"),
        ({"page": "999"}, "In <bdi>150</bdi>"),
        ({"segment": "159"}, "<b>79.00</b>"),
    ):
        assert says in visit.get(product="tea", **query)[1]
    assert visit.get(product="tea", segment="160")[0] == 404


def test_mistakes_are_explained():
    visit = Visit()
    visit.rig.costs({"product": "tea", "cost": 4})
    assert visit.get(product="cocoa")[0] == 404
    for typed in ("6,80", "-1", "nan", "1e400"):
        status, text = visit.get(quoted=quote("tea"), cost=typed)
        assert (status, "A cost is a number" in text) == (400, True)
    visit.worker.close()
    assert visit.unattended()[0] == 503


def test_a_worker_that_is_not_pricing_says_whether_it_has_reached_kafka():
    visit = Visit()
    visit.worker.close()
    assert "restoring" in visit.unattended()[1]
    visit.page.queue.connected(False)
    assert "Waiting for Kafka" in visit.unattended()[1]


def test_looking_changes_no_decision():
    def prices(looking):
        visit = Visit()
        for number in range(12):
            visit.rig.costs({"product": "tea", "id": number, "cost": 4})
            visit.rig.sales({"product": "tea", "decision": number, "units": number % 3})
            visit.get(**{"product": "tea", "cost": "9"} if looking else {})
        return visit.rig.decisions()

    assert prices(True) == prices(False)


def test_a_question_that_fails_spares_the_worker(monkeypatch):
    visit = Visit()
    monkeypatch.setattr(queries, "product", lambda *_: 1 / 0)
    assert visit.get(product="tea")[0] == 500
    visit.rig.costs({"product": "tea", "cost": 4})
    assert "tea" in visit.get()[1]


def test_a_stalled_worker_is_reported_and_left_no_questions():
    visit = Visit(patience=0.01)
    status, text = visit.unattended()
    assert (status, "did not answer" in text) == (503, True)
    assert not visit.page.queue._asked


def test_a_crowd_is_turned_away_and_the_worker_answers_one_at_a_time():
    visit = Visit()
    with ThreadPoolExecutor(MOST_VISITORS) as pool:
        waiting = [pool.submit(visit.unattended) for _ in range(MOST_VISITORS)]
        until(lambda: len(visit.page.queue._asked) == MOST_VISITORS)
        assert visit.unattended()[0] == 429
        visit.worker.step(0)
        assert len(visit.page.queue._asked) == MOST_VISITORS - 1
        visit.rig.drain(visit.worker)
    assert {reply.result()[0] for reply in waiting} == {200}


def test_page_that_has_used_its_share_of_the_processor_rests():
    visit = Visit()
    visit.cpu_budget.spend(30.0 - 1e-6)
    assert [visit.get()[0], visit.get()[0]] == [200, 429]
    visit.rig.now += 60
    assert visit.get()[0] == 200


def test_a_price_that_another_worker_has_replaced_is_not_shown_as_the_latest():
    visit = Visit()
    visit.rig.costs({"product": "tea", "cost": 4, "override": 9.125})
    assert "9.125" in visit.get(product="tea")[1].split('id="latest"')[1]
    visit.worker.close()
    assert "9.125" in visit.get(product="tea")[1].split('id="latest"')[1]
    visit.worker.close()
    visit.rig.costs({"product": "tea", "cost": 4, "override": 11})
    visit.rig.run()
    assert "9.125" not in visit.get(product="tea")[1].split('id="latest"')[1]


def test_recent_decisions_are_bounded_and_a_busy_product_leaves_a_quiet_one_its_last(monkeypatch):
    monkeypatch.setattr(recent_decisions, "MOST_KEPT", 100)
    monkeypatch.setattr(recent_decisions, "BATCH_WEIGHT", 0)
    monkeypatch.setattr(recent_decisions, "MOST_PRODUCTS", 50)
    shop, kept = Shop(catalog()), recent_decisions.Recent()

    def decide(events):
        for start in range(0, len(events), 10):
            result = shop.apply(events[start : start + 10], START)
            kept.add(result.products, result.decisions)

    decide([cost("once", product="quiet"), *(cost(str(number)) for number in range(500))])
    ids = {name: [each.id for each in kept.in_segment(name, "")] for name in ("quiet", "tea")}
    assert ids == {"quiet": ["once"], "tea": [str(number) for number in range(499, 487, -1)]}
    names = [f"p{number}" for number in range(1000)]
    decide([cost("q", product=name) for name in names])
    assert sum(len(kept.in_segment(name, "")) for name in ("quiet", *names)) == 100


def test_measured_uplift_is_shown_only_under_a_holdout():
    assert "Measured uplift" not in Visit().get()[1]
    visit = Visit(defaults={"policy": "fixed:12", "baseline": "fixed:8", "holdout": 0.5})
    visit.rig.costs({"product": 0, "id": "a", "cost": 5})
    assert "too young to say" in visit.get()[1]
    visit.rig.costs(*({"product": n, "id": "a", "cost": 5} for n in range(40)))
    visit.rig.sales(*({"product": n, "decision": "a", "units": 1} for n in range(40)))
    assert "over the old rule</dd>\n  <dd>90% range" in visit.get()[1]


def test_prices_costs_and_commands_in_force_show_after_a_restart():
    visit = Visit(defaults={"policy": "fixed:10", "feedback": "shelf"})
    rig = visit.rig
    rig.costs({"id": "q1", "product": "tea", "cost": 4.25}, {"product": "jam", "cost": 5})
    rig.drain(visit.worker)
    pin = b'{"command": "pin", "product": "jam", "price": 6.5}'
    rig.send(rig.topics.control, (None, b'{"command": "pause", "by": "<b>"}'), (None, pin))
    rig.drain(visit.worker)
    visit.worker.save()
    visit.worker.close()
    visit.start()

    _, listing = visit.get()
    for text in (">4.25<", ">10.00<", ">6.50<", ">pinned<", "All prices have been paused by &lt;b&gt;."):
        assert text in listing
    status, page = visit.get(product="tea")
    assert (status, "<bdi>q1</bdi>" in page, "has paused its price" in page) == (200, True, True)
