"""Regret and uplift per product, kept fresh a few products at a time so that pricing never waits long."""

from collections.abc import Sequence

import numpy as np

from streamer.pricing.bandit import Bandit
from streamer.pricing.base.bandit_io import Floats, Ints
from streamer.pricing.regret import estimates
from streamer.pricing.regret.estimates import ESTIMATE, REGRET, SHAPE, SHARED, Totals

_FRESH = np.iinfo(np.int64).max
_SIZE = SHAPE[0] * SHAPE[1]
# Packed, it has a line for each row, which ends in 1 if the row is stale. Format 1 has no header, and its
# lines hold regret and uplift, each with its bounds.
_HEADER = np.array(np.nan, "<f8").tobytes()


class RegretCache:
    """Amounts are as in `regret.estimates`."""

    def __init__(self) -> None:
        self.values: Floats = np.zeros((0, *SHAPE))  # by row, since going live
        self._stale_since: Ints = np.zeros(0, np.int64)  # by row, in calls of `touch`; or `_FRESH`
        self._touches = 0
        self.live: Floats = np.zeros(SHAPE)
        self.history: Floats = np.zeros(SHAPE)
        self.totals = [0.0] * 6  # over both: regret with its bounds, then uplift with its bounds
        self.shared_errors = [0.0] * 4  # of those: below and above regret, then below and above uplift

    @property
    def stale(self) -> int:
        """How many rows are."""
        return int(np.count_nonzero(self._stale_since != _FRESH))

    def touch(self, rows: Ints | Sequence[int]) -> None:
        if len(rows := np.asarray(rows, np.int64)):
            self._track(int(rows.max()) + 1)
            self._touches += 1
            self._stale_since[rows] = np.minimum(self._stale_since[rows], self._touches)

    def touch_all(self, rows: int) -> None:
        self.touch(np.arange(rows))

    def read_history(self, bandit: Bandit) -> None:
        """Call this after loading products, and after a change of settings."""
        self.history = bandit.history(np.arange(len(bandit))).sum(axis=0)
        self._add_up()

    def refresh(self, bandit: Bandit, most: int | None = None) -> None:
        """Those that have been stale for longest go first."""
        rows = np.flatnonzero(self._stale_since != _FRESH)
        if most is not None and most < len(rows):
            rows = rows[self._stale_since[rows].argpartition(most)[:most]]
        if len(rows):
            self._grow(int(rows.max()) + 1)
            self.values[rows], self._stale_since[rows] = bandit.since_going_live(rows), _FRESH
            self._add_up()

    def lifetime_regret(self, bandit: Bandit, rows: list[int]) -> float | None:
        """None until all these rows, which are in order, have been reached."""
        if rows[-1] >= len(self.values):
            return None
        amounts = self.values[rows] + (bandit.history(np.array(rows)) if self.history.any() else 0)
        return float(amounts[:, REGRET, ESTIMATE].sum())

    def pack(self, rows: int) -> bytes:
        self._grow(rows)
        self._track(rows)
        table = np.column_stack([self.values[:rows].reshape(-1, _SIZE), self._stale_since[:rows] != _FRESH])
        return _HEADER + table.astype("<f8", copy=False).tobytes()

    def unpack(self, packed: bytes, bandit: Bandit) -> None:
        if packed.startswith(_HEADER):
            table = np.frombuffer(packed, "<f8", offset=len(_HEADER)).reshape(-1, _SIZE + 1)
            self.values = table[:, :_SIZE].reshape(-1, *SHAPE).copy()
            self.touch(np.append(np.flatnonzero(table[:, _SIZE]), np.arange(len(table), len(bandit))))
        else:
            old = np.frombuffer(packed, "<f8").reshape(-1, 7)[:, :6].reshape(-1, 2, 3)
            self.values = estimates.from_reach(old[..., 0], np.abs(old[..., 1:] - old[..., :1]), np.zeros(2))
            self.touch_all(len(bandit))
        self.read_history(bandit)

    def _add_up(self) -> None:
        self.live = np.einsum("rij->ij", self.values)  # several times faster than `sum`
        regret, uplift = Totals.of([self.live, self.history])
        self.totals = [*regret, *uplift]
        self.shared_errors = (self.live + self.history)[:, SHARED].ravel().tolist()

    def _track(self, rows: int) -> None:
        if (more := rows - len(self._stale_since)) > 0:
            self._stale_since = np.append(self._stale_since, np.full(more, _FRESH))

    def _grow(self, rows: int) -> None:
        if rows > len(self.values):
            self.values = np.pad(self.values, ((0, rows - len(self.values)), (0, 0), (0, 0)))
