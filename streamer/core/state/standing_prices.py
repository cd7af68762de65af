"""Which price stood when, for till sales that name no decision."""

from math import floor

from streamer.compiled.records import Component
from streamer.core.state.account_rows import AccountRow
from streamer.core.state.decision_store import DecisionStore
from streamer.core.state.hashed_keys import NO_KEY
from streamer.core.state.windows import Stay, Window

LOOK_BACK = 32  # prices


class Shelves(Component):
    """An account's shelf is a linked list of its windows' stays, by starting time."""

    _store: DecisionStore

    def __init__(self, store: DecisionStore) -> None:
        self._store = store

    def stay(self, key: int) -> Stay:
        return self._store.stay(self._store.at(key))

    def standing_at(self, account: AccountRow, time: float) -> Window | None:
        key = self._nearest(account, time)
        if key != NO_KEY and self.stay(key).starts <= time < self.stay(key).replaced:
            return self._store.at(key)
        return None

    def put_up(self, account: AccountRow, window: Window) -> Window | None:
        """Place a price, also between two others, and return the one that it replaces."""
        key, stay = self._store.key(window), self._store.stay(window)
        previous, nearest = self.standing_at(account, stay.starts), self._nearest(account, stay.starts)
        if nearest != NO_KEY and self.stay(nearest).starts <= stay.starts:
            stay.earlier, stay.later = nearest, self.stay(nearest).later
        else:
            stay.later = nearest
        if stay.later != NO_KEY:
            stay.replaced = self.stay(stay.later).starts
        self._link(account, stay.earlier, key)
        self._link(account, key, stay.later)
        if previous is not None:
            self._store.stay(previous).replaced = stay.starts
        return previous

    def take_down(self, account: AccountRow, window: Window) -> None:
        stay = self._store.stay(window)
        self._link(account, stay.earlier, stay.later)
        if account.last_found == self._store.key(window):
            account.last_found = NO_KEY

    def lengthen(self, stay: Stay, time: float) -> None:
        """A sale shows that the product was still on offer, through the whole period in which it fell."""
        if time >= stay.ends:
            stay.ends = stay.starts + (floor((time - stay.starts) / stay.period) + 1) * stay.period

    def tills_are_late(self, account: AccountRow) -> bool:
        """Whether sales have lately come only after the next price, as when tills upload in batches."""
        key, sold = account.newest_stay, 0
        for _ in range(LOOK_BACK):
            if key == NO_KEY:
                break
            stay = self.stay(key)
            sold += self._store.units.of(self._store.at(key)) > 0
            if stay.sold_late or sold == 2:
                return stay.sold_late
            key = stay.earlier
        return False

    def reported(self, account: AccountRow) -> tuple[int, int]:
        """The recent stays up to the last with a sale, which late tills have got to: first and count."""
        key, first, count = account.newest_stay, NO_KEY, 0
        for _ in range(LOOK_BACK):
            if key == NO_KEY:
                break
            if count or self._store.units.of(self._store.at(key)):
                first, count = key, count + 1
            key = self.stay(key).earlier
        return first, count

    def _nearest(self, account: AccountRow, time: float) -> int:
        """The last stay that starts by this time, or else the oldest. Late sales come in runs."""
        key = account.newest_stay
        if key == NO_KEY or self.stay(key).starts <= time:
            return key
        key = account.last_found or key
        while self.stay(key).starts <= time:
            key = self.stay(key).later
        while self.stay(key).starts > time and self.stay(key).earlier != NO_KEY:
            key = self.stay(key).earlier
        account.last_found = key
        return key

    def _link(self, account: AccountRow, earlier: int, later: int) -> None:
        if earlier != NO_KEY:
            self.stay(earlier).later = later
        if later != NO_KEY:
            self.stay(later).earlier = earlier
        else:
            account.newest_stay = earlier
