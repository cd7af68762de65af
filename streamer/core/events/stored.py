"""How the journal stores a batch of events."""

import numpy as np
from msgspec import Struct

from streamer.core.events.columns import FIGURES, Events, Names
from streamer.core.events.types import Event


class StoredEvents(Struct, array_like=True, omit_defaults=True, gc=False):
    """An event that is whole is stored whole. The others are stored as columns, without their origins."""

    figures: bytes  # rows of `FIGURES`
    names: list[bytes]  # each column of `Names`, with every name padded to one width
    whole: list[Event] = []
    positions: list[int] = []  # of each of `whole`, among all the events

    @classmethod
    def of(cls, events: Events) -> "StoredEvents":
        positions = events.whole_rows()
        whole = events.whole.take(positions).tolist()
        if whole:
            events = events.take(np.delete(np.arange(len(events)), positions))
        names = [column.tobytes() for column in events.names]
        return cls(events.figures.tobytes(), names, whole, positions.tolist())

    def events(self) -> Events:
        figures = np.frombuffer(bytearray(self.figures), FIGURES)
        if not len(figures):
            return Events.of(self.whole)
        names = (np.frombuffer(column, f"S{len(column) // len(figures)}") for column in self.names)
        events = Events(figures, Names(*names))
        if not self.whole:
            return events
        positions = np.concatenate([np.delete(np.arange(len(self)), self.positions), self.positions])
        return Events.joined([events, Events.of(self.whole)]).take(positions.argsort(kind="stable"))

    def __len__(self) -> int:
        return len(self.figures) // FIGURES.itemsize + len(self.whole)
