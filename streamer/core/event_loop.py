"""The first pass over a batch: event by event, it moves the clock, closes windows and matches sales.

The loop is compiled (see `streamer.compiled`), and so is all that an ordinary event goes through. A step that
needs text, settings or a dict is marked `interpreted`, and the loop calls back into Python for it.
"""

from streamer import compiled
from streamer.compiled.records import Component, interpreted
from streamer.core.base.watermark import Watermark
from streamer.core.costs import Costs
from streamer.core.events.changes import remember
from streamer.core.events.columns import COST, UNTIMED
from streamer.core.events.types import Deletion, Reprice, RowImage, Tick
from streamer.core.join.attribution import Attribution
from streamer.core.join.batch import Batch
from streamer.core.sales import Sales

# Memory is swept every so many events, not every batch, since decisions must not depend on batch size.
SWEEP_EVERY = 512


class EventLoop(Component):
    events: int  # cost events and sales, ever
    _batch: Batch
    _clock: Watermark
    _attribution: Attribution
    _costs: Costs
    _sales: Sales

    def __init__(self, costs: Costs, sales: Sales, row_images: dict[str, RowImage]) -> None:
        self._batch, self._clock, self._attribution = sales.batch, sales.attribution.clock, sales.attribution
        self._costs, self._sales, self._row_images = costs, sales, row_images

    @compiled.method
    def run(self) -> None:
        batch, clock = self._batch, self._clock
        for index in range(batch.events.count):
            event = batch.events.rows[index]
            batch.now = event.now
            if event.kind == UNTIMED:
                if self._take_untimed(index):
                    self._close_due()
                continue
            if event.kind == COST or not clock.repeats_future_jump(event.time, event.now):
                clock.advance(event.time, event.now)
            self._close_due()
            if event.kind == COST:
                self._costs.take(event)
            else:
                self._sales.take(event)
            self.events += 1
            if self.events % SWEEP_EVERY == 0:
                self._attribution.sweep(2 * SWEEP_EVERY)
                batch.store.receipts.sweep(clock.retention_time, 2 * SWEEP_EVERY)

    def _close_due(self) -> None:
        if self._clock.time > self._batch.store.timers.next():
            self._attribution.close_due()
        if self._clock.time > self._sales.waiting.next:
            self._sales.expire()

    @interpreted
    def _take_untimed(self, index: int) -> bool:
        """Their times, if any, are the wall's, which must not close a backlog's windows.

        Returns whether the clock has moved.
        """
        event = self._batch.events.events[index]
        if type(event) is Tick:
            self._clock.idle(event.elapsed, self._batch.now)
        elif type(event) is Reprice:
            self._costs.reprice(index, event.guard)
        elif type(event) is RowImage:
            remember(self._row_images, event, self._batch.store.limit)
        elif type(event) is Deletion:
            self._sales.delete(index, event)
        return type(event) is Tick
