"""One partition's tree of categories, products and segments, and when its evidence is pooled."""

from array import array
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from streamer.pricing.bandit import Bandit
from streamer.pricing.base.bandit_io import Ints
from streamer.pricing.base.categorical import Categorical, CategoricalList
from streamer.pricing.base.table import Array
from streamer.pricing.hierarchy.members import Members, Traits
from streamer.pricing.hierarchy.pooling import Pooling
from streamer.pricing.hierarchy.shared_evidence import SharedEvidence

# Evidence is pooled each time that the outcomes have grown by this share, within these bounds. A pooling
# reads every row, so its cost for each outcome stays small however many rows there are.
GROWTH = 0.05
FEWEST_OUTCOMES, FEWEST_PER_ROW = 16, 0.5
MOST_OUTCOMES, MOST_PER_ROW = 20_000, 20

# A row has had no decision yet, has had one since the last pooling, or was part of that pooling.
_NEW, _STARTED, _POOLED = range(3)


class Hierarchy:
    """Gives each of a bandit's rows a prior from the others' evidence. `run_pooled` drives it.

    Priors change only at a pooling, which falls on a count of outcomes or between batches. So decisions do
    not depend on batch size.
    """

    def __init__(self) -> None:
        self.poolings = 0  # that its own outcomes brought on, since it was made or loaded
        self.outcomes = 0
        self.next_pooling = FEWEST_OUTCOMES
        self._traits = CategoricalList[Traits]()  # by product, as of the last pooling
        self._changes: dict[int, Traits] = {}  # since then
        self._product = array("i")
        self._segment = CategoricalList[str | None]()
        self._progress = bytearray()
        self._evidence: Array = np.zeros((0, 0, 2), np.float32)  # of the pooled rows, at that pooling
        self._others = SharedEvidence()
        # These follow from all the above.
        self._members: Members | None = None
        self._pooling: Pooling | None = None

    @property
    def own_evidence(self) -> SharedEvidence:
        """What the other partitions should hear, as of the last pooling."""
        return self._pooled().own

    @property
    def others_evidence(self) -> SharedEvidence:
        return self._others

    def add_product(self, traits: Traits) -> int:
        """Returns its number: 0, 1, 2 and so on."""
        self._traits.append(traits)
        return len(self._traits) - 1

    def add_row(self, product: int, segment: str | None = None) -> None:
        """Call this for each of the bandit's rows, in order."""
        self._product.append(product)
        self._segment.append(segment)
        self._progress.append(_NEW)

    def describe(self, product: int, traits: Traits) -> None:
        """Change a product's traits from the next pooling on. Within a batch, use `Job.changes`."""
        if traits == self._traits[product]:
            self._changes.pop(product, None)
        else:
            self._changes[product] = traits

    def receive(self, bandit: Bandit, others: SharedEvidence) -> None:
        """Replace what is known of all the other partitions, and pool. It changes decisions: journal it."""
        self._others = others
        self.pool(bandit)

    def pool(self, bandit: Bandit) -> None:
        """Renew the prior of every row that has had a decision. A row takes it up at its next refit."""
        if self._changes or _STARTED in self._progress:
            for product, traits in self._changes.items():
                self._traits[product] = traits
            self._changes.clear()
            self._progress = self._progress.replace(bytes([_STARTED]), bytes([_POOLED]))
            self._members = None
        rows = self._pooled_rows()
        self._evidence, self._pooling = bandit.evidence(rows, self._pooled_members().width), None
        bandit.set_priors(rows, self._pooled().priors, max(self._pooled().products - 1, 0))
        self._pooled().priors = np.empty(0)

    def start(self, bandit: Bandit, rows: Ints) -> None:
        """Give a prior to those of `rows` that are about to make their first decision."""
        if _NEW not in self._progress:
            return
        new = rows[np.frombuffer(self._progress, np.uint8).take(rows) == _NEW]
        if not len(new):
            return
        new, pooling, found = np.unique(new), self._pooled(), []
        np.frombuffer(self._progress, np.uint8)[new] = _STARTED
        product = self._products_of(new)
        traits, segment = self._traits.take(product), self._segment.take(new)
        # Rows of products that no pooling has seen differ only by their traits and their segment.
        kind = traits.codes * len(segment.values) + segment.codes
        _, first, alike = np.unique(
            np.where(pooling.has_product(product), -1 - new, kind), return_index=True, return_inverse=True
        )
        for row, number in zip(new[first].tolist(), product[first].tolist(), strict=True):
            found.append(pooling.prior_of_new_row(number, self._traits[number], self._segment[row]))
        widths = np.array([*map(len, found)])
        priors = np.zeros((len(found), widths.max(), 2))
        priors[np.arange(priors.shape[1]) < widths[:, None]] = np.concatenate(found)
        bandit.set_priors(new, priors[alike], pooling.products)

    def count(self, bandit: Bandit, outcomes: int) -> None:
        """Note outcomes that the bandit has had, no further than `next_pooling`, and pool if it is due."""
        self.outcomes += outcomes
        if self.outcomes >= self.next_pooling:
            self.pool(bandit)
            rows = len(self._evidence)
            wait = min(GROWTH * self.outcomes, max(MOST_OUTCOMES, MOST_PER_ROW * rows))
            self.next_pooling = self.outcomes + int(max(wait, FEWEST_OUTCOMES, FEWEST_PER_ROW * rows))
            self.poolings += 1

    def snapshot(self, rows: Sequence[int] | None = None) -> dict[str, Any]:
        """As plain data, which is a stored format. Give `rows` for only those, with all their products' rows.

        The products of a part are numbered anew, in the order in which its rows name them.
        """
        part = np.arange(len(self._product)) if rows is None else np.array(rows, np.int64)
        product, progress = self._products_of(part), np.array(self._progress, np.uint8)[part]
        kept, evidence, others = np.arange(len(self._traits)), self._evidence, self._others
        if rows is not None:
            evidence = evidence[self._pooled_rows().searchsorted(part[progress == _POOLED])]
            numbers, product = Categorical(range(len(kept)), product).in_order_of_use()
            kept = np.array(numbers, np.int64)
            others = SharedEvidence()  # they would count products that may now be this partition's own
        changed = np.full(len(self._traits), -1)
        changed[list(self._changes)] = [*map(self._traits.code, self._changes.values())]
        every_kind, pooled = self._traits.take(kept)
        latest = np.where(changed[kept] < 0, pooled, changed[kept])
        kinds, traits = Categorical(every_kind, np.concatenate([pooled, latest])).in_order_of_use()
        names, segment = self._segment.take(part).in_order_of_use()
        return {
            "outcomes": self.outcomes,
            "next_pooling": self.next_pooling,
            "kinds": [[category, list(features), sharing] for category, features, sharing in kinds],
            "traits": traits.astype(np.int32).reshape(2, -1),
            "product": product.astype(np.int32),
            "segment_names": list(names),
            "segment": segment.astype(np.int32),
            "progress": progress,
            "evidence": evidence.copy(),
            "others": msgspec.to_builtins(others),
        }

    def load(self, data: dict[str, Any]) -> None:
        """Append a snapshot's products and rows. Rows from before there was a hierarchy are simply added."""
        first, is_empty = len(self._traits), not self._traits and not self.outcomes
        kinds = [Traits(category, tuple(features), sharing) for category, features, sharing in data["kinds"]]
        pooled, latest = data["traits"]
        self._traits.extend(Categorical(kinds, pooled))
        for product in (pooled != latest).nonzero()[0].tolist():
            self.describe(first + product, kinds[latest[product]])
        self._product.extend((data["product"] + first).tolist())
        self._segment.extend(Categorical(data["segment_names"], data["segment"]))
        self._progress += data["progress"].tobytes()
        width = max(self._evidence.shape[1], data["evidence"].shape[1])
        parts = (self._evidence, data["evidence"])
        self._evidence = np.concatenate(
            [np.pad(part, ((0, 0), (0, width - part.shape[1]), (0, 0))) for part in parts]
        )
        self._members = self._pooling = None
        if is_empty:
            self.outcomes, self.next_pooling = data["outcomes"], data["next_pooling"]
            self._others = msgspec.convert(data["others"], SharedEvidence)

    def _pooled_rows(self) -> Ints:
        return np.flatnonzero(np.frombuffer(self._progress, np.uint8) == _POOLED)

    def _products_of(self, rows: Ints) -> Ints:
        return np.asarray(np.frombuffer(self._product, np.int32).take(rows), np.int64)

    def _pooled_members(self) -> Members:
        if self._members is None:
            product = self._products_of(rows := self._pooled_rows())
            self._members = Members(product, self._traits.take(product), self._segment.take(rows))
        return self._members

    def _pooled(self) -> Pooling:
        if self._pooling is None:
            self._pooling = Pooling(self._evidence, self._pooled_members(), self._others)
        return self._pooling
