"""`Traffic`, and the rest of what a retailer sends: orders that change, voids, corrected costs and commands.

As there, the right books do not depend on when a worker reads it.
"""

import json
from collections import deque
from enum import Enum, auto
from heapq import heappop, heappush

from streamer.log.partitioner import partition_for
from tests.chaos.traffic import Sent, Traffic

# Sales come as the rows of a table of orders, as Debezium unwraps them.
ORDER_SETTINGS = {
    "formats": {"sales_envelope": "connect"},
    "fields": {"correction": "amended", "sales": {"each": "lines"}},
}
PINS, LAST_PIN = (6.25, 6.5, 6.75), 6.95  # none is on a menu
FLOORS = (0, 0, 9, 11, 99)  # the last is above every price, and must be rejected
COUPON = 6.49
DAY = 86_400


class Stage(Enum):
    FLAT = auto()  # only what the last release can read
    BOTH = auto()  # each sale reads the same with `ORDER_SETTINGS` and without, and none is sent twice
    ORDERS = auto()


class RetailTraffic(Traffic):
    def __init__(self, random, partitions, products, stage=Stage.ORDERS):
        """Another thread may move `stage` on."""
        super().__init__(random, partitions, products)
        self.stage = self._stage = stage  # the second changes only between records
        self._due = deque()  # records to send next
        self._unreported = deque()  # cost events whose outcome is owed
        self._priced = {product: [] for product in self._products}  # decisions seen to have a price
        self._mistyped, self._to_correct = {}, deque()  # cost events, before their decision and after it
        self._orders = deque(maxlen=20)  # that may still change
        self._wrong_date, self._misdated = None, []  # a heap of orders, by when each is put right

    def settings(self, window):
        document = super().settings(window)
        if self.stage is Stage.FLAT:
            return document
        for number, product in enumerate(self._products):
            document["products"][product]["category"] = f"aisle-{number % 2}"
        return document | ORDER_SETTINGS

    def saw(self, decision):
        super().saw(decision)
        product = decision["product"]
        if decision["price"] is not None and decision["id"] in self._quoted[product]:
            self._priced[product].append(decision["id"])
        if event := self._mistyped.pop((product, decision["id"]), None):
            self._to_correct.append(event)

    def next(self, now):
        if self._stage is not self.stage:
            self._stage = self.stage
            self._sent.clear()
        self._serial += 1
        roll = self._random.random()
        if self._due:
            return self._due.popleft()
        if self._misdated and self._misdated[0][0] <= now:
            return self._row(heappop(self._misdated)[1])
        if self._unreported and self._random.random() < 0.3:
            return self._report(now)
        if self._stage is Stage.ORDERS:
            if roll < 0.01:
                return self._command()
            if roll < 0.05 and self._to_correct:
                return self._correction()
            if roll < 0.15 and self._orders:
                return self._change()
            if roll < 0.25 and (order := self._order(now)):
                return order
            if roll < 0.27 and (order := self._mistake(now)):
                return order
            if roll < 0.32 and (order := self._misdated_order(now)):
                return order
        return super().next(now)

    def rest(self, now):
        """It ends with pins that no cost event follows, so that only the command can move those prices."""
        last = [*self._due, *super().rest()]
        last += [self._report(now) for _ in range(len(self._unreported))]
        if self._stage is Stage.ORDERS:
            shelf = [product for product in self._products if self.feedback[product] == "shelf"]
            last += [_control({"command": "pin", "product": each, "price": LAST_PIN}) for each in shelf[::2]]
        return last

    def _report(self, now):
        """A `reported` feed answers every decision, so its outcomes can be counted even after an outage."""
        self._serial += 1
        cost = self._unreported.popleft()
        zero = {"id": f"z{self._serial}", "product": cost["product"], "decision": cost["id"], "units": 0}
        return self._send("sales", zero | {"time": now})

    def _command(self):
        random = self._random
        product = random.choice(self._products)
        return _control(
            random.choice(
                (
                    {"command": "pause", "product": product},
                    {"command": "resume"},
                    {"command": "pin", "product": product, "price": random.choice(PINS)},
                    {"command": "unpin", "product": product},
                    {"command": "unpin", "product": product},
                    {"command": "set", "settings": {"floor": random.choice(FLOORS)}},
                )
            )
        )

    def _correction(self):
        right = {"cost": self._random.randrange(300, 900) / 100, "amended": True}
        return self._send("costs", self._to_correct.popleft() | right)

    def _order(self, now):
        sellable = [each for each in self._products if self._quoted[each] and each not in self._awaited]
        if not sellable:
            return None
        products = self._random.choices(sellable, k=self._random.randint(2, 5))
        lines = [self._line(number, product) for number, product in enumerate(products)]
        if self._random.random() < 0.1:
            lines.append({"id": "bad", "product": products[0], "units": "many"})
        self._orders.append({"id": f"o{self._serial}", "time": now, "lines": lines})
        return self._row(self._orders[-1])

    def _line(self, number, product):
        """It states a price unless its decision is known to have one, so that it is never a dead letter."""
        random = self._random
        line = {"id": number, "product": product, "units": random.choice((1, 1, 2, 3, 0.25))}
        at_list_price = self._priced[product] and random.random() < 0.7
        if self.feedback[product] != "shelf":
            line["decision"] = random.choice((self._priced if at_list_price else self._quoted)[product][-5:])
        return line if at_list_price else line | {"price": COUPON}

    def _change(self):
        """An update or a delete, or the row as it was, which a second snapshot sends."""
        random = self._random
        order = random.choice(self._orders)
        lines, at = order["lines"], random.randrange(len(order["lines"]))
        quoted = self._quoted_off_shelf()
        match random.choice(("units", "units", "product", "add", "drop", "delete", "same")):
            case "units" if lines[at]["id"] != "bad":
                lines[at]["units"] += 1
            case "product" if quoted and lines[at]["id"] != "bad":
                lines[at] = self._line(lines[at]["id"], random.choice(quoted))
            case "add" if quoted:
                lines.append(self._line(self._serial, random.choice(quoted)))
            case "drop" if len(lines) > 1:
                del lines[at]
            case "delete":
                self._orders.remove(order)
                row = self._row({"id": order["id"], "__deleted": "true"})
                self._due.append(row._replace(value=None))
                return row
        return self._row(order)

    def _mistake(self, now):
        """A line with a coupon, and then its void, which states no price. Neither has to be forwarded."""
        product = self._random.choice(self._products)
        if not self._priced[product] or self.feedback[product] == "shelf":
            return None
        line = {"id": 0, "product": product, "decision": self._priced[product][-1]}
        order = {"id": f"v{self._serial}", "time": now}
        home = partition_for(product, self._partitions)
        self._due.append(self._row(order | {"lines": [line | {"units": -2}]})._replace(partition=home))
        return self._row(order | {"lines": [line | {"units": 2, "price": COUPON}]})._replace(partition=home)

    def _misdated_order(self, now):
        """From a till whose clock is stuck at tomorrow. Its date and units are put right within seconds.

        After a takeover, the merge leaves its forwarded lines to the last, so the new version overtakes them.
        """
        random, self._wrong_date = self._random, self._wrong_date or now + DAY
        if not (quoted := self._quoted_off_shelf()):
            return None
        lines = [self._line(*each) for each in enumerate(random.choices(quoted, k=4))]
        right = {"id": f"o{self._serial}", "time": now, "lines": [line | {"units": 2.5} for line in lines]}
        heappush(self._misdated, (now + random.uniform(0.5, 4), right))
        return self._row(right | {"time": self._wrong_date, "lines": lines})

    def _quoted_off_shelf(self):
        """A till line could not say which price stood at its order's time."""
        return [each for each in self._products if self._quoted[each] and self.feedback[each] != "shelf"]

    def _row(self, order):
        partition = partition_for(order["id"], self._partitions)
        return Sent("sales", partition, order["id"].encode(), json.dumps(order).encode())

    def _send(self, topic, event):
        is_first_cost = topic == "costs" and "amended" not in event
        if is_first_cost and self._stage is Stage.ORDERS and self._random.random() < 0.1:
            self._mistyped[event["product"], event["id"]] = event
            return self._place(topic, event)  # a copy that came after the correction would be a conflict
        return self._place(topic, event) if self._stage is Stage.BOTH else super()._send(topic, event)

    def _place(self, topic, event):
        if topic == "sales" and self._stage is not Stage.FLAT:
            event = event | {"lines": [{}]}  # one line, which takes all its fields from the order
        if topic == "costs" and self.feedback[event["product"]] == "reported":
            # Its report must find it, and one that is dated 1970 may be forgotten at once.
            event = {"id": f"q{self._serial}"} | {name: value for name, value in event.items() if value != 0}
            self._unreported.append(event)
        return super()._place(topic, event)


def _control(command):
    return Sent("control", 0, None, json.dumps(command).encode())
