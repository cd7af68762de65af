"""Adds orders of several lines, voids, corrections and change capture to the plain traffic.

As there, the right books do not depend on when a worker reads a record.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from zlib import crc32

from streamer.log.partitioner import partition_for
from tests.chaos.traffic import BAD, STRAY, Sent

# How the sales topic holds an order: as an array of sales, as one object with lines, or as a table's row.
LAYOUTS = ("arrays", "orders", "debezium")


@dataclass
class Order:
    id: str
    time: float
    offers: dict  # by product, the fields of a line that is sure to be booked
    lines: list = field(default_factory=list)
    is_amended: bool = False


class AmendedTraffic:
    def __init__(self, random, plain, partitions, layout):
        self._random, self._plain, self._partitions, self._layout = random, plain, partitions, layout
        self.feedback = plain.feedback
        self._serial = 0
        self._orders = []  # that may still change
        self._costs = {}  # by id, events that may be corrected
        self._quoted = defaultdict(list)  # by product, the decisions that a line may name
        self._prices = {}  # by id, of the decisions seen
        self._refunded = set()  # each a product and the decision that its refund names, if any
        self._refunded_before_upgrade = set()

    def settings(self, window):
        fields = {"correction": "amended"} | (
            {} if self._layout == "arrays" else {"sales": {"each": "lines"}}
        )
        formats = {"sales_envelope": "debezium"} if self._layout == "debezium" else {}
        return self._plain.settings(window) | {"fields": fields, "formats": formats}

    def saw(self, decision):
        self._plain.saw(decision)
        self._prices[decision["id"]] = decision["price"]

    def upgraded(self):
        self._refunded_before_upgrade = set(self._refunded)

    def next(self, now):
        return self._in_layout(self._plain.next(now))

    def rest(self):
        return self._plain.rest()

    def amendment(self, now):
        """What it is, and its records. There may be nothing to amend yet."""
        roll = self._random.random()
        if roll < 0.2:
            return "cost-correction", self._correct_cost()
        if roll < 0.45 or not self._orders:
            return "order", self._order(now)
        order = self._random.choice(self._orders[-2:])
        if roll < 0.55:
            return "order-repeat", [self._record(order, "r")]
        if roll < 0.85:
            return "update" if self._layout == "debezium" else "sale-correction", self._amend(order)
        self._orders.remove(order)
        return ("delete", self._delete(order)) if self._layout == "debezium" else ("void", self._void(order))

    def _in_layout(self, sent):
        if sent.value in BAD:
            return sent
        event = json.loads(sent.value)
        self._note(sent.topic, event)
        if sent.topic == "costs" or self._layout == "arrays":
            return sent
        id = event.pop("id", None)
        if self._layout == "debezium":
            return self._record(Order(id or self._new_id(), event["time"], {}, [event]), "c")
        return sent._replace(value=json.dumps({"id": id, "lines": [event]}).encode())

    def _note(self, topic, event):
        product = event["product"]
        if topic == "sales" and event["units"] < 0:
            self._refunded.add((product, event.get("decision")))
        if topic == "costs" and event.get("time"):
            self._costs.setdefault(event["id"], event)
            if self.feedback[product] != "reported":
                self._quoted[product].append(event["id"])
        # A line that is deleted may or may not have been an outcome first. So it is never the only one.
        elif product != STRAY and "decision" in event and event["units"] >= 0:
            self._quoted[product].append(event["decision"])

    def _correct_cost(self):
        if not self._costs:
            return []
        event = self._random.choice(list(self._costs.values())[-4:])
        correction = event | {"cost": self._random.randrange(300, 900) / 100, "amended": True}
        # A refund that the release has booked keeps the old cost, and the recount cannot tell who booked it.
        if self._refunded_before_upgrade & {(event["product"], event["id"]), (event["product"], None)}:
            return []
        return [Sent("costs", self._partition(event["id"]), None, json.dumps(correction).encode())]

    def _order(self, now):
        offers = {product: offer for product in self._quoted if (offer := self._offer(product))}
        if not offers:
            return []
        order = Order(self._new_id(), now, offers)
        order.lines = self._lines(order)
        if self._random.random() < 0.15:  # a line with no units must lose no other
            order.lines.insert(self._random.randrange(len(order.lines) + 1), {"product": STRAY})
        else:
            self._orders.append(order)
        return [self._record(order, "c")]

    def _offer(self, product):
        """A line states its price unless its decision is known to have one."""
        quoted = self._quoted[product]
        if self.feedback[product] != "shelf":
            decision = self._random.choice(quoted[-3:])
            price = {} if self._prices.get(decision) else {"price": 8.25}
            return {"product": product, "decision": decision} | price
        if all(id in self._prices for id in quoted):  # tills sell at a price once it has been published
            return {"product": product} | ({} if any(map(self._prices.get, quoted)) else {"price": 8.25})
        return None

    def _lines(self, order):
        random = self._random
        offers = random.sample(
            list(order.offers.values()), min(len(order.offers), random.choice((1, 2, 3, 4)))
        )
        return [
            offer | {"units": random.choice((1, 2, 3, 0.25))} | random.choice(({}, {"price": 6.49}))
            for offer in offers
        ]

    def _amend(self, order):
        before, order.lines, order.is_amended = self._body(order), self._lines(order), True
        return [self._record(order, "u", self._random.choice((None, before)))]

    def _delete(self, order):
        before = self._random.choice(({"id": order.id}, self._body(order)))
        record = self._record(order, "d", before)
        return [record, record._replace(value=None)]

    def _void(self, order):
        """It goes by its order's price, so it states none where it cannot be read before its order."""
        order.lines, order.is_amended = [line | {"units": -line["units"]} for line in order.lines], False
        for line in order.lines:
            is_at_home = partition_for(line["product"], self._partitions) == self._partition(order.id)
            if is_at_home and "price" not in order.offers[line["product"]]:
                line.pop("price", None)
        return [self._record(order, "c")]

    def _record(self, order, operation, before=None):
        key, value = order.id, self._body(order) | {"amended": order.is_amended}
        if self._layout == "debezium":
            key = json.dumps({"id": order.id})
            value = {
                "op": operation,
                "before": before,
                "after": None if operation == "d" else self._body(order),
            }
        elif self._layout == "arrays":
            lines = value.pop("lines")
            value = [value | line for line in lines]
        return Sent("sales", self._partition(order.id), key.encode(), json.dumps(value).encode())

    def _body(self, order):
        return {"id": order.id, "time": order.time, "lines": order.lines}

    def _partition(self, id):
        """All versions of a thing go to one partition, which need not be its product's."""
        return crc32(id.encode()) % self._partitions

    def _new_id(self):
        self._serial += 1
        return f"o{self._serial}"
