"""Keeps a bad day from being learned: runs the detectors, sets outcomes aside, and says when to hold a price.

The detectors see every event. An account's `protections_off` only decides what is done about it.
"""

from bisect import bisect_right, insort
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import Struct

from streamer.compiled.records import Component, References, interpreted, mask_of
from streamer.core.base.watermark import Watermark
from streamer.core.detectors.amounts import LEAST_HISTORY, MONEY_RATIO
from streamer.core.detectors.missing_zeros import Answers
from streamer.core.detectors.sales_feed import LONGEST_HOLD, RESOLUTION, SalesFeed
from streamer.core.detectors.traffic import Traffic
from streamer.core.events.types import INCREDIBLE, BadEvent, Sale
from streamer.core.join.batch import Batch, rejecting
from streamer.core.join.event_rows import EventRow
from streamer.core.state.account_rows import REPORTED, AccountRow
from streamer.core.state.adjustments import Doubt
from streamer.core.state.attention import BURST, DOUBTFUL_COST, NO_ZEROS, SILENT_SALES, Attention
from streamer.core.state.books import Account
from streamer.core.state.hashed_keys import NO_KEY
from streamer.core.state.windows import CLOSED, Window
from streamer.pricing import policies
from streamer.pricing.model.sufficient_stats import MIN_EXPOSURE

NO_CAUSE, SILENCE, DOUBT = range(3)  # for which a price is held
CAUSE_NAMES = {SILENCE: SILENT_SALES, DOUBT: DOUBTFUL_COST}

PARTITION = -1  # in place of a row, for all accounts together
_UNANSWERED_KEPT = {True: 4096, False: 64}  # for a partition, and for an account
_IN_ORDER = itemgetter(0, 1)  # of a `SetAside`


class Detectors(Struct):
    """All but each account's usual amounts, which it holds itself. This is a stored format."""

    feed: dict[str, Any]
    segment_feeds: dict[str, dict[str, Any]] = {}
    traffic: dict[int, Traffic] = {}  # by row, like the next
    answers: dict[int, Answers] = {}


class Protections(Component):
    batch: Batch
    feeds: References[SalesFeed]  # the partition's, and then each segment's
    _clock: Watermark
    _has_answers: bool

    def __init__(
        self, clock: Watermark, batch: Batch, accounts: Sequence[Account], feeds: References[SalesFeed]
    ) -> None:
        self._clock, self.batch, self.feeds = clock, batch, feeds
        self._store, self._accounts = batch.store, accounts
        self._traffic: dict[int, Traffic] = {}
        self._answers: dict[int, Answers] = {}
        self.attention = Attention(clock)

    def screen_cost(self, event: EventRow, account: AccountRow) -> int:
        """Take note of a valid cost event. Returns the cause for which its price is to be held."""
        usual, cause = account.usual, NO_CAUSE
        usual.price = max(
            usual.price, event.price if event.price == event.price else 0.0, event.highest_price
        )
        self.feeds[0].decisions += 1
        if account.feed:
            self.feeds[account.feed].decisions += 1
        if self._is_overdue(account) and self._check_feeds(event.row):
            cause = SILENCE
        doubts = usual.doubts
        if not usual.believes_cost(event.cost):
            if self._doubt_cost(event.row):
                return DOUBT
        elif doubts and usual.cost == usual.doubted:  # the jump was real
            self.trust_cost(event.row)
        return cause

    def lacks_zeros(self, row: int) -> bool:
        """Whether a `reported` account's next decision is to be taken as `sales-only`."""
        return self._has_answers and self.batch.protected and self._flag_no_zeros(row)

    def screen_sale(self, sale: EventRow, row: int, key: int) -> bool:
        """Take note of a sale that is about to be booked to the window of this key, or to none.

        If it is incredible, it is rejected and the answer is no.
        """
        account, recent = self.batch.accounts[row], self._clock.time - RESOLUTION
        usual, feed, own = account.usual, self.feeds[0], self.feeds[account.feed]
        if feed.last <= recent or own.last <= recent or feed.awaits_backfill or own.awaits_backfill:
            self._hear(row, sale.time)
        has_high_cost = key == NO_KEY and sale.cost > max(usual.price, usual.cost)
        is_unusual = abs(sale.units) > usual.most_units() or sale.price > usual.price or has_high_cost
        if is_unusual and not self.check_amounts(sale.index, row, key):
            return False
        usual.units = max(usual.units, abs(sale.units))
        if usual.sales < LEAST_HISTORY and sale.units > 0:
            usual.sales += 1
        if key == NO_KEY:
            return True
        if sale.is_retried or sale.is_correction:
            self._vouched_for(key)
        if self._has_answers and account.feedback == REPORTED and not sale.is_correction:
            self._answered(key, row, sale.units)
        return True

    def _is_overdue(self, account: AccountRow) -> bool:
        return self._clock.time > min(self.feeds[0].overdue, self.feeds[account.feed].overdue)

    # Python runs the rest.

    def stored(self, segments: Iterable[str]) -> Detectors:
        """`segments` are in the order of their feeds."""
        whole, *others = (feed.stored() for feed in self.feeds.objects)
        return Detectors(whole, dict(zip(segments, others, strict=True)), self._traffic, self._answers)

    def load(self, stored: Detectors, segments: Iterable[str]) -> None:
        feeds = stored.feed, *(stored.segment_feeds[segment] for segment in segments)
        for feed, fields in zip(self.feeds.objects, feeds, strict=True):
            feed.load(fields)
        self._traffic, self._answers, self._has_answers = stored.traffic, stored.answers, bool(stored.answers)

    def may_hold(self, event: EventRow, account: AccountRow) -> bool:
        """Whether `screen_cost` could return a cause. It changes nothing."""
        return self._is_overdue(account) or account.usual.is_doubtful(event.cost)

    def standing_cause(self, row: int) -> int:
        """As `screen_cost`, for a new decision at the account's last cost."""
        if self._accounts[row].usual.doubts and self._is_on("costs", row):
            return DOUBT
        is_silent = self._is_on("silence", row) and any(self._holds(feed) for feed, _ in self._feeds(row))
        return SILENCE if is_silent else NO_CAUSE

    @interpreted
    def opened(self, key: int, time: float) -> None:
        """For a decision that `screen_cost` wanted held."""
        window, store = self._store.at(key), self._store
        for feed, doubt in self._feeds(window.row):
            if self._holds(feed) and self._depends_on_feed(window):
                starts = store.stay(window).starts if window.on_shelf else time
                insort(feed.set_aside, (starts, store.id_of(window), key), key=_IN_ORDER)
                self.batch.set_aside(window, doubt)
                if len(feed.set_aside) > 2 * len(store):
                    feed.set_aside = [each for each in feed.set_aside if store.find(each[2])]
                feed.awaits_backfill = True

    @interpreted
    def closed(self, key: int, row: int, deadline: float, sold: bool) -> None:
        """For a `sales-only` window, before its outcome is emitted."""
        traffic = self._traffic
        for whose in (PARTITION, row):
            if (own := traffic.get(whose)) is None:
                own = traffic[whose] = Traffic(deadline)
            if keys := own.add(key, deadline, sold):
                for each in self._windows(keys, "bursts"):
                    self.batch.set_aside(each, Doubt.BURST)
                    self.attention.flag(BURST, each.row)

    @interpreted
    def unanswered(self, key: int, row: int) -> None:
        """For a `reported` window that has closed with no outcome."""
        if any(feed.noticed for feed, _ in self._feeds(row)):
            return
        answers, self._has_answers = self._answers, True
        for whose in (PARTITION, row):
            own = answers.get(whose) or answers.setdefault(whose, Answers())
            for each in self._windows(own.add_unanswered(key, _UNANSWERED_KEPT[whose == PARTITION]), "zeros"):
                if each.state() == CLOSED and not each.has_outcome:
                    each.silence_is_zero = True
                    # Sent as a correction, which has `curve` refit from the start. As news, the zeros would
                    # look like a fall in demand, and what it concluded from the orders alone would stand.
                    self._store.units.set(each, 0.0)
                    each.sold_out, each.has_outcome = False, True
                    if not each.is_set_aside:
                        self.batch.teach(each, 0.0, MIN_EXPOSURE, False, 0.0)
                        self.batch.teach(each, 0.0, 1.0, False, MIN_EXPOSURE)
                    self.attention.flag(NO_ZEROS, each.row)

    @rejecting
    @interpreted
    def check_amounts(self, index: int, row: int, key: int) -> bool:
        sale, account = self.batch.events.sale(index), self._accounts[row]
        if not (sale.retried or sale.correction or "amounts" in account.terms.protections_off) and (
            problem := _incredible(sale, account, key == NO_KEY)
        ):
            if (window := self._store.find(key)) and sale.units > 0:
                self.batch.set_aside(self._store.trial(window) or window, Doubt.MISSING_SALE)
            raise BadEvent(INCREDIBLE, f"{problem}. If that is right, retry it or send it as a correction")
        usual = account.usual
        usual.units, usual.price = max(usual.units, abs(sale.units)), max(usual.price, sale.price or 0.0)
        return True

    @interpreted
    def trust_cost(self, row: int) -> None:
        self.attention.clear(DOUBTFUL_COST, row)

    @interpreted
    def _doubt_cost(self, row: int) -> bool:
        if is_on := self._is_on("costs", row):
            self.attention.flag(DOUBTFUL_COST, row)
            self.batch.tally.doubtful_costs += 1
        return is_on

    @interpreted
    def _flag_no_zeros(self, row: int) -> bool:
        if is_lacking := self._has_no_zeros(row) and self._is_on("zeros", row):
            self.attention.flag(NO_ZEROS, row)
        return is_lacking

    @interpreted
    def _vouched_for(self, key: int) -> None:
        window = self._store.at(key)
        self.batch.reinstate(self._store.trial(window) or window, Doubt.MISSING_SALE)

    def _is_on(self, protection: str, row: int) -> bool:
        return protection not in self._accounts[row].terms.protections_off

    def _feeds(self, row: int) -> list[tuple[SalesFeed, Doubt]]:
        feeds = [(self.feeds[0], Doubt.SILENT_PARTITION)]
        if number := self.batch.accounts[row].feed:
            feeds.append((self.feeds[number], Doubt.SILENT_SEGMENT))
        return feeds

    def _holds(self, feed: SalesFeed) -> bool:
        return bool(feed.noticed) and self._clock.time < feed.noticed + LONGEST_HOLD

    def _depends_on_feed(self, window: Window) -> bool:
        return window.silence_is_zero and self._is_on("silence", window.row)

    @interpreted
    def _check_feeds(self, row: int) -> bool:
        """Whether a silence holds this account's price."""
        holds = False
        for feed, doubt in self._feeds(row):
            if not feed.noticed and self._clock.time > feed.overdue and feed.has_stopped():
                self._fall_silent(feed, doubt, self._accounts[row].segment)
            if feed.noticed and self._is_on("silence", row):
                self.attention.flag(SILENT_SALES, row)
                holds = holds or self._holds(feed)
        return holds

    def _fall_silent(self, feed: SalesFeed, doubt: Doubt, segment: str | None) -> None:
        """Set aside every window that has been open at any time since the last sale."""
        feed.noticed, feed.filled, feed.patience = self._clock.time, feed.last, feed.overdue - feed.last
        store, slots = self._store, self._store.slots("silence_is_zero")
        windows, stays = store.windows.numpy.take(slots), store.stays.numpy.take(store.closing_slots(slots))
        accounts, on_shelf = self.batch.accounts.numpy, windows["flags"] & mask_of(Window, "on_shelf") != 0
        closed = store.forget_at.take(slots) - accounts["remember"][windows["row"]]
        ends = np.where(on_shelf, np.minimum(stays["ends"], stays["replaced"]), closed)
        starts = np.where(on_shelf, stays["starts"], closed - accounts["window"][windows["row"]])
        recent, feed.set_aside = ends > feed.last, []
        for began, key in zip(
            starts[recent].tolist(), store.ring.keys.numpy[slots[recent]].tolist(), strict=True
        ):
            window = store.at(key)
            is_fed = doubt is Doubt.SILENT_PARTITION or self._accounts[window.row].segment == segment
            if is_fed and self._depends_on_feed(window):
                feed.set_aside.append((began, store.id_of(window), key))
                self.batch.set_aside(window, doubt)
        feed.set_aside.sort(key=_IN_ORDER)
        feed.awaits_backfill = bool(feed.set_aside)

    @interpreted
    def _hear(self, row: int, time: float) -> None:
        """`time` is the sale's own."""
        for feed, doubt in self._feeds(row):
            if self._clock.time >= feed.last + RESOLUTION:
                was_silent = feed.noticed
                feed.hear(self._clock.time)
                for flagged in list(self.attention.rows(SILENT_SALES)) if was_silent else ():
                    if not any(each.noticed for each, _ in self._feeds(flagged)):
                        self.attention.clear(SILENT_SALES, flagged)
            if not feed.set_aside:
                continue
            if feed.filled < time <= feed.filled + feed.patience:  # the silence is being backfilled
                feed.filled = time
                count = bisect_right(feed.set_aside, time, key=itemgetter(0))
                for window in self._windows(key for _, _, key in feed.set_aside[:count]):
                    self.batch.reinstate(window, doubt)
                del feed.set_aside[:count]
            elif self._store.find(feed.set_aside[-1][2]) is None:  # too late for that
                feed.set_aside = []
            feed.awaits_backfill = bool(feed.set_aside)

    @interpreted
    def _answered(self, key: int, row: int, units: float) -> None:
        answers = self._answers
        for whose in (PARTITION, row):
            if (own := answers.get(whose)) is None:
                continue
            if units:
                if units > 0 and not (window := self._store.at(key)).has_outcome:
                    own.add_order(is_late=window.state() == CLOSED)
                continue
            del answers[whose]
            self._has_answers = bool(answers)
            for flagged in list(self.attention.rows(NO_ZEROS)) if own.has_no_zeros else ():
                if not self._has_no_zeros(flagged):
                    self.attention.clear(NO_ZEROS, flagged)

    def _has_no_zeros(self, row: int) -> bool:
        return any(each.has_no_zeros for whose in (PARTITION, row) if (each := self._answers.get(whose)))

    def _windows(self, keys: Iterable[int], protection: str = "") -> list[Window]:
        """Those that are still remembered, and whose accounts have this protection on."""
        found = filter(None, map(self._store.find, keys))
        return [each for each in found if self._is_on(protection, each.row)]


def _incredible(sale: Sale, account: Account, uses_own_cost: bool) -> str | None:
    usual, rules = account.usual, account.terms.rules
    if abs(sale.units) > max(usual.most_units(), rules.max_units):
        return f"units is {sale.units:g}, and the largest sale so far had {usual.units:g}"
    by_range = usual.cost * rules.markups[1] * (1 + rules.tax) if rules.has_range else 0.0
    others = (
        policies.fixed_price(rules.policy),
        rules.current_price,
        account.hold.pin if account.hold else None,
    )
    highest = max(usual.price, usual.cost, by_range, rules.floor, *rules.prices, *filter(None, others))
    if not (usual.costs and highest):
        return None
    for name, amount in (("price", sale.price), ("cost", sale.cost if uses_own_cost else None)):
        if amount and amount > MONEY_RATIO * highest:
            return f"{name} is {amount:g}, and the product's prices reach only {highest:g}"
    return None
