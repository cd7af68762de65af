"""The temporary database in which a range's records are sorted, and its outcomes are gathered."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from streamer.replay.evaluation.disk_arrays import temporary_files
from streamer.replay.evaluation.window_outcomes import Key, Outcome

BATCH = 10_000  # rows

_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA cache_size = -4000;
CREATE TABLE decisions (number INTEGER PRIMARY KEY, key, first_view, timestamp, value);
CREATE TABLE categories (key PRIMARY KEY, category) WITHOUT ROWID;
CREATE TABLE events (time, decision, key, event);
CREATE TABLE windows (position INTEGER PRIMARY KEY, decision, key, row, profit, units, exposure, sold_out);
CREATE INDEX windows_by_key ON windows (key);
"""
# An id may be used again once it is forgotten, so a key stands for the latest window that has it.
_LATEST = "(SELECT max(position) FROM windows WHERE key = {})"
_EVENTS = """
SELECT event, decision, key, key IN (
    SELECT key FROM events WHERE key IS NOT NULL GROUP BY key HAVING min(time) < max(time)
) FROM events ORDER BY time, decision IS NULL, rowid
"""
# A customer's repeat views are part of their first.
_TRIALS = f"""
SELECT value, row, sums.units, exposure, sold_out, sums.profit FROM (
    SELECT coalesce({_LATEST.format("first_view")}, position) AS trial,
        total(units) AS units, total(profit) AS profit
    FROM windows JOIN decisions ON number = decision GROUP BY trial
) AS sums JOIN windows ON position = trial JOIN decisions ON number = decision ORDER BY trial
"""


class SortedEvent(NamedTuple):
    event: bytes
    decision: int | None  # its number, if the event is a decision's
    key: Key | None
    is_reused: bool | None  # the same key was decided at another time too


class JoinTables:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(_SCHEMA)

    def add_decision(self, key: Key, first_view: Key | None, timestamp: int, value: bytes) -> None:
        self._database.execute(
            "INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?)", (key, first_view, timestamp, value)
        )

    def add_category(self, key: Key, category: str) -> None:
        self._database.execute("INSERT OR IGNORE INTO categories VALUES (?, ?)", (key, category))

    def decisions(self) -> Iterator[tuple[int, Key, int, bytes, str | None]]:
        """As they were read: number, key, timestamp, record, and the category that its cost event named."""
        return self._database.execute(
            "SELECT number, key, timestamp, value, category "
            "FROM decisions LEFT JOIN categories USING (key) ORDER BY number"
        )

    def add_event(
        self, time: float, event: bytes, decision: int | None = None, key: Key | None = None
    ) -> None:
        self._database.execute("INSERT INTO events VALUES (?, ?, ?, ?)", (time, decision, key, event))

    def extent(self) -> tuple[int, float]:
        """How many events there are, and the time of the last."""
        count, time = self._database.execute("SELECT count(*), max(time) FROM events").fetchone()
        return count, time

    def events(self) -> Iterator[SortedEvent]:
        """By time, with decisions before the sales of the same moment."""
        return map(SortedEvent._make, self._database.execute(_EVENTS))

    def open_windows(self, opened: Iterable[tuple[int | None, Key | None, int]]) -> None:
        """Each with its decision's number, its key and its account's row."""
        self._database.executemany(
            "INSERT INTO windows VALUES (NULL, ?, ?, ?, 0.0, NULL, NULL, NULL)", opened
        )

    def book(self, earned: Iterable[tuple[float, Key]]) -> None:
        self._database.executemany(
            f"UPDATE windows SET profit = profit + ? WHERE position = {_LATEST.format('?')}", earned
        )

    def settle(self, outcomes: Iterable[Outcome]) -> None:
        """Each is for the earliest window of its key that has none yet."""
        self._database.executemany(
            "UPDATE windows SET units = ?, exposure = ?, sold_out = ? "
            "WHERE position = (SELECT min(position) FROM windows WHERE key = ? AND units IS NULL)",
            outcomes,
        )

    def trials(self) -> Iterator[list[tuple[Any, ...]]]:
        """In order: the decision's record, its account's row, units, exposure, sold out, and profit."""
        cursor = self._database.execute(_TRIALS)
        while found := cursor.fetchmany(BATCH):
            yield found


@contextmanager
def join_tables() -> Iterator[JoinTables]:
    # With no name it is a temporary file, which is gone when it is closed.
    with temporary_files(sqlite3.OperationalError), closing(sqlite3.connect("")) as database:
        yield JoinTables(database)
