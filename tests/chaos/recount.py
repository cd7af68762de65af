"""Works out from the raw topics what the decisions, dead letters and books must be.

It imports nothing from Streamer. It knows the event contract as far as `traffic.py` uses it, and assumes that
the run is over: every input has been read, every window has closed and no decision has been forgotten.
"""

import json
from collections import Counter, defaultdict
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

LEAST_UNANSWERED = 20  # decisions, for the `zeros` protection to act


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: dict
    timestamp: float = 0

    @property
    def position(self):
        return self.topic, self.partition, self.offset

    def document(self):
        """None unless its value is JSON."""
        try:
            return json.loads(self.value or b"")
        except ValueError:
            return None

    def holding(self, document):
        return self._replace(value=json.dumps(document).encode())


def recount(costs, sales, decisions, dead_letters, books, feedback):
    """Every discrepancy, in words. `books` is the `products` of `state show`; `feedback` is by product."""
    problems, unusable = [], {}
    asked = _events(costs, "cost", unusable)
    sold = _events(sales, "units", unusable)
    answers = [json.loads(record.value, parse_float=Decimal) for record in decisions]
    problems += _one_decision_each([event for _, event in asked], answers)
    expected = _books(sold, asked, answers, feedback, unusable)
    problems += _one_dead_letter_each(unusable, dead_letters)
    for product in sorted(expected.keys() | books.keys()):
        kept = dict(books.get(product, {}))
        kept["outcomes"] = sum(at["outcomes"] for at in kept.get("prices", ()))
        kept["outcomes"] -= _inferred_zeros(kept["outcomes"], expected[product])
        for figure in ("decisions", "units", "profit", *["outcomes"] * (feedback[product] != "shelf")):
            if abs(Decimal(str(kept.get(figure, 0))) - expected[product][figure]) > Decimal("0.000001"):
                problems.append(
                    f"wrong books: {product} has {figure} {kept.get(figure, 0)}, "
                    f"and the topics add up to {expected[product][figure]}"
                )
    return problems


def as_cost_events(decisions):
    """The events that the decisions which commands called for would have answered. Put them first.

    One that a cost event overtook on its way goes just before that event, as it did on the shelf.
    """
    events, earliest = [], {}  # by product, the least time from here to the end
    for record in reversed(decisions):
        answer = json.loads(record.value)
        product, time = answer["product"], datetime.fromisoformat(answer["time"]).timestamp()
        earliest[product] = min(time, earliest.get(product, time))
        if str(answer["id"]).startswith("reprice-"):
            event = {key: answer[key] for key in ("id", "product", "cost")} | {"time": earliest[product]}
            events.append(record.holding(event))
    return events[::-1]


def _events(records, amount, unusable):
    """The usable records, each with its event."""
    events = []
    for record in records:
        if record.value is None:
            continue
        try:
            event = json.loads(record.value.decode(), parse_float=Decimal)
            least = 0 if amount == "cost" else -(10**12)
            usable = type(event[amount]) in (int, Decimal) and least <= event[amount] <= 10**12
        except (ValueError, KeyError, TypeError):
            usable = False
        if usable:
            event.setdefault("product", record.key and record.key.decode())
            if amount == "cost":
                event.setdefault("id", "{}-{}-{}".format(*record.position))
            events.append((record, event))
        else:
            unusable[record.position] = record
    return events


def _one_decision_each(asked, answers):
    costs = {(event["product"], event["id"]): event["cost"] for event in asked}
    counts = Counter((answer["product"], answer["id"]) for answer in answers)
    yield from (f"lost decision: {key}" for key in costs if key not in counts)
    yield from (f"doubled decision: {key}, {count} times" for key, count in counts.items() if count > 1)
    for answer in answers:
        if costs.get((answer["product"], answer["id"])) != answer["cost"]:
            yield f"decision that answers no cost event: {answer}"


def _books(sold, asked, answers, feedback, unusable):
    books = defaultdict(Counter)
    decided = {(answer["product"], answer["id"]): answer for answer in answers}
    shelves = _shelves([event for _, event in asked if feedback[event["product"]] == "shelf"], decided)
    seen, heard = set(), set()
    for record, sale in sold:
        product, units = sale["product"], sale["units"]
        if "decision" in sale:
            terms = decided.get((product, sale["decision"]), sale)
        else:
            terms = next((each for time, each in reversed(shelves[product]) if time <= sale["time"]), sale)
        price = sale.get("price", terms.get("price"))
        if "cost" not in terms or (price is None and units):
            unusable[record.position] = record
        elif (identity := (product, sale.get("id", record.position), units < 0)) not in seen:
            seen.add(identity)
            books[product]["units"] += units
            books[product]["profit"] += units * ((price or 0) - terms["cost"])
            if units >= 0:
                heard.add((product, sale.get("decision")))
    for key, answer in decided.items():
        books[key[0]]["decisions"] += 1
        if answer["price"] is not None:
            is_answered = feedback[key[0]] == "sales-only" or key in heard
            books[key[0]]["outcomes" if is_answered else "unanswered"] += 1
    return books


def _inferred_zeros(outcomes, expected):
    """Decisions left unanswered since the last reported zero may count as zeros. Which, depends on timing."""
    if expected["unanswered"] < LEAST_UNANSWERED:
        return 0
    return min(max(outcomes - expected["outcomes"], 0), expected["unanswered"])


def _shelves(asked, decided):
    """Each product's prices in order of time. After a decision with no price, the old one stands."""
    shelves = defaultdict(list)
    for event in sorted(asked, key=lambda event: event["time"]):
        shelf, answer = shelves[event["product"]], decided.get((event["product"], event["id"]), {})
        price = answer.get("price") or (shelf[-1][1]["price"] if shelf else None)
        shelf.append((event["time"], {"price": price, "cost": event["cost"]}))
    return shelves


def _one_dead_letter_each(unusable, dead_letters):
    counts = Counter()
    for letter in dead_letters:
        notes = {name: note.decode() for name, note in letter.headers.items()}
        position = notes["topic"], int(notes["partition"]), int(notes["offset"])
        counts[position] += 1
        if (record := unusable.get(position)) is None:
            yield f"dead letter for a good record: {letter.value}, {notes['cause']}: {notes['detail']}"
        elif (letter.key, letter.value) != (record.key, record.value):
            yield f"altered dead letter: {position}"
    yield from (f"dropped silently: {unusable[at]}" for at in unusable if at not in counts)
    yield from (f"doubled dead letter: {at}, {count} times" for at, count in counts.items() if count > 1)
