"""Event time, guarded against wrong dates."""

from msgspec import Struct, field

from streamer.core.base.catalog import DAY

SKEW = 60.0  # how far a producer's clock may run ahead of ours
MAX_JUMP = 2 * DAY  # how far one event alone may move the clock
FAR = 366 * DAY  # how far ahead no number of events is believed


class Watermark(Struct):
    """Never runs backwards. `now` is the wall time at which an event was read. A `name` is a stored key."""

    time: float = 0.0
    # A time too far ahead for one event to prove, which waits for the next event to confirm it.
    pending_jump: float = field(default=0.0, name="claimed")
    # The time, but never ahead of the wall clock. Only this may make a shop forget.
    retention_time: float = field(default=0.0, name="past")

    def is_far(self, time: float, now: float) -> bool:
        return time > now + FAR and time > self.time + FAR

    def advance(self, time: float, now: float) -> None:
        if time <= self.time:
            if time > 0:  # 0 is what a producer sends for a time that it never set, and refutes nothing
                self.pending_jump = 0.0
            return
        if self.pending_jump and not self.is_far(time, now):
            self.time = max(self.time, min(self.pending_jump, time))
        # A clock that is already ahead of the wall is a simulation's, and may stay ahead.
        if time - self.time <= MAX_JUMP and (time <= now + SKEW or self.time > now + SKEW):
            self.time, self.pending_jump = time, 0.0
        elif not self.is_far(time, now):
            self.pending_jump = time
        elif self.presumed(now) < FAR:  # still in 1970: no event has told the time, so the wall stands in
            self.pending_jump = now
        self.retention_time = self.time if self.time <= now else max(self.retention_time, now)

    def repeats_future_jump(self, time: float, now: float) -> bool:
        """As an order's second line does if the order is dated ahead. That is no second witness."""
        return time == self.pending_jump and time > now + SKEW

    def presumed(self, now: float) -> float:
        """The time if the pending jump is borne out, unless that leads into the future."""
        return max(self.time, self.pending_jump if self.pending_jump <= now + SKEW else 0.0)

    def start_for(self, time: float, now: float) -> float:
        """When an event's window or wait starts. A wrong date must neither shorten it nor keep it open."""
        return self.presumed(now) if self.is_far(time, now) else max(time, self.presumed(now))

    def after(self, elapsed: float, now: float) -> float:
        """The time after a silence, which confirms a pending jump."""
        return self.presumed(now) + elapsed

    def idle(self, elapsed: float, now: float) -> None:
        self.time = self.after(elapsed, now)
        self.retention_time = max(self.retention_time, min(self.time, now))
