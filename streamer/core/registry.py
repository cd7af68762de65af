"""A partition's products and their segments, kept in step with the bandit's rows and the hierarchy."""

from collections import Counter
from collections.abc import Iterable, Sequence
from sys import intern

import numpy as np

from streamer.compiled.records import Array, References
from streamer.core.base.catalog import Catalog, Terms
from streamer.core.base.controls import ControlIndex, Controls
from streamer.core.detectors.sales_feed import SalesFeed
from streamer.core.events.types import BadEvent, Cost, Unreadable
from streamer.core.join.batch import Batch
from streamer.core.state.account_rows import ANY_CATEGORY, FROM_SETTINGS, AccountRow
from streamer.core.state.books import Account, Product, account_key, salt_of
from streamer.core.state.context_columns import ContextColumns, ContextRow, Features
from streamer.core.state.current_price import Hold
from streamer.core.state.latest_decisions import LatestTexts
from streamer.pricing.bandit import Bandit
from streamer.pricing.hierarchy.hierarchy import Hierarchy
from streamer.pricing.hierarchy.pooled_batches import RuleChange, TraitChange
from streamer.pricing.hierarchy.pooling import Traits
from streamer.pricing.rules.product_rules import Rules


def traits_of(product: Product) -> Traits:
    features = product.columns.features if product.columns else ()
    return Traits(product.terms.category, features, product.terms.sharing)


class Registry:
    """A method that raises `BadEvent` has changed nothing."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.controls = ControlIndex(Controls())
        self.bandit = Bandit()
        self.hierarchy = Hierarchy()
        self.products: dict[str, Product] = {}  # in the order of their numbers
        self.accounts: dict[str, Account] = {}  # by `account_key`
        self.rows: list[Account] = []
        self.table: Array[AccountRow] = Array(AccountRow)  # by row too
        self.rules: list[Rules] = []  # each account's, for reading many without fetching the accounts
        self.latest_texts = LatestTexts()
        self.segments: dict[str, int] = {}  # each with the number of its feed
        self.feeds: References[SalesFeed] = References()
        self.feeds.append(SalesFeed())
        self._categories: Counter[str] = Counter()  # that events have named, with how many products each has
        self._features = Features()

    def configure(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._renew_terms(self.products.values())
        for account in self.rows:
            self.table[account.row].salt = salt_of(catalog.seed, account.name)
            self._renew_hold(account)

    def control(self, controls: Controls) -> list[int]:
        """Use these controls from now on. Call it between batches. Returns the rows whose rules changed."""
        before, self.controls = self.controls.controls, ControlIndex(controls)
        old, new = ({(each.scope, each.key): each.value for each in c.settings} for c in (before, controls))
        names = {key[0].product for key in old.keys() | new.keys() if old.get(key) != new.get(key)}
        changed = self._renew_terms(p for p in self.products.values() if None in names or p.name in names)
        for account in self.rows:
            self._renew_hold(account)
        return changed

    def release(self) -> None:
        """Drop a deployment's controls, for a shop that no command could reach to end them."""
        if self.controls.controls != Controls():
            self.control(Controls())

    def terms(self, name: str, category: str | None = None, segment: str | None = None) -> Terms:
        """Those that a product has in this segment, or will have once an event has named this category."""
        product = self.products.get(name)
        if product is not None and category in (None, product.category):
            if segment is None or not self.controls.controls.settings:
                return product.terms
            category = product.category
        return self.controls.terms(self.catalog.terms(name, category or ""), name, segment)

    def account_of(self, name: str, segment: str | None) -> Account:
        """Opens one for a sale that comes before any cost event."""
        if account := self.accounts.get(account_key(name, segment)):
            return account
        self._check_room(segment)
        if (product := self.products.get(name)) is None:
            product = self.add_product(name)
            self.hierarchy.add_product(traits_of(product))
        return self._open(product, segment)

    def admit(self, event: Cost, account: Account | None, terms: Terms, batch: Batch) -> Account:
        """Take in the segment, category and context of the batch's next quote, which is under `terms`.

        `account` is the event's, if that exists yet. Its `context` becomes the quote's.
        """
        product = known = self.products.get(event.product)
        category = self._new_category(event, product)
        given = read_context(event, terms.rules.context)
        if account is None:
            self._check_room(event.segment)

        if product is None:
            product = self.add_product(event.product, category or "")
        elif category:
            self._recategorize(product, category, batch)
        columns = product.columns
        features = columns.features if columns else ()
        context = self._context_row(product, given, account.context if account else b"")
        if known is None:
            self.hierarchy.add_product(traits_of(product))
        elif category or (product.columns and product.columns.features != features):
            batch.trait_changes.append(TraitChange(batch.quote_count, product.number, traits_of(product)))
        account = account or self._open(product, event.segment)
        had_context, account.context = account.context, context
        if had_context and not product.terms.rules.context:
            self.update_table(account)
        return account

    def add_product(self, name: str, category: str = "", columns: ContextColumns | None = None) -> Product:
        """The caller adds it to the hierarchy."""
        category = intern(category)
        product = Product(name, len(self.products), self.terms(name, category), category, columns)
        self.products[name] = product
        if category:
            self._categories[category] += 1
        if columns:
            columns.features = tuple(map(self._features.add, columns.features))
        return product

    def add_account(self, product: Product, segment: str | None) -> Account:
        """The caller adds its row to the bandit and the hierarchy, and then calls `update_table`."""
        self.table.reserve(len(self.rows) + 1)
        if segment is not None:
            segment = intern(segment)
            if segment not in self.segments:
                self.segments[segment] = len(self.feeds.objects)
                self.feeds.append(SalesFeed())
            self.table[len(self.rows)].feed = self.segments[segment]
        self.table[len(self.rows)].salt = salt_of(self.catalog.seed, product.name)
        terms = product.terms if segment is None else self.terms(product.name, None, segment)
        account = Account(product.name, len(self.rows), terms, self.table, self.latest_texts, segment=segment)
        self.accounts[account_key(product.name, segment)] = account
        self.rows.append(account)
        self.rules.append(terms.rules)
        product.accounts += (account,)
        return account

    def update_table(self, account: Account) -> None:
        """Tell the compiled join of a change to the account's terms, hold or category."""
        row, self.rules[account.row] = self.table[account.row], account.terms.rules
        row.follow(account.terms, account.hold is not None)
        row.has_context = bool(account.terms.rules.context or account.context)
        overruled = self.catalog.products.get(account.name, self.catalog.defaults).category
        row.category = ANY_CATEGORY if overruled else hash(self.products[account.name].category.encode())

    def update_table_from(self, first_row: int) -> None:
        """`update_table` for new accounts, but once for all that are alike in what it reads."""
        firsts: dict[object, int] = {}  # the first row of each kind
        sources = np.empty(len(self.rows) - first_row, np.int64)
        for index, account in enumerate(self.rows[first_row:]):
            own, category = self.catalog.products.get(account.name), self.products[account.name].category
            kind = id(account.terms), id(own), category, not account.hold, not account.context
            sources[index] = firsts.setdefault(kind, account.row)
        for row in firsts.values():
            self.update_table(self.rows[row])
        for name in FROM_SETTINGS:
            self.table.numpy[name][first_row : len(self.rows)] = self.table.numpy[name][sources]

    def _open(self, product: Product, segment: str | None) -> Account:
        account = self.add_account(product, segment)
        self.bandit.add(account.terms.rules)
        self.hierarchy.add_row(product.number, account.segment)
        self._renew_hold(account)
        return account

    def _renew_terms(self, products: Iterable[Product]) -> list[int]:
        changed = []
        for product in products:
            own = self.catalog.terms(product.name, product.category)
            product.terms = whole = self.controls.terms(own, product.name, None)
            self.hierarchy.describe(product.number, traits_of(product))
            for account in product.accounts:
                terms = self.controls.terms(own, product.name, account.segment) if account.segment else whole
                if terms.rules is not account.terms.rules and terms.rules != account.terms.rules:
                    self.bandit.configure(account.row, terms.rules)
                    changed.append(account.row)
                account.terms = terms
        return changed

    def _renew_hold(self, account: Account) -> None:
        account.hold = self._hold_of(account)
        self.update_table(account)

    def _hold_of(self, account: Account) -> Hold | None:
        """While anything is paused every account has a hold, as an event may move it to a paused category."""
        controls, hold = self.controls, account.hold
        pin = controls.pin(account.name, account.segment)
        if not (pin or controls.controls.pauses or (hold and hold.returning)):
            return None
        paused = controls.is_paused(account.name, account.terms.category, account.segment)
        price, latest = account.regular_price or (hold.price if hold else None), account.latest
        if not (price or account.terms.rules.current_price) and latest and latest.reason == "override":
            price = latest.price  # it has had no other, as after learning from history
        return Hold(price, pin, paused, bool(hold and hold.returning))

    def _check_room(self, segment: str | None) -> None:
        limits, rows, segments = self.catalog.limits, len(self.rows), len(self.segments)
        if rows >= limits.products:
            counting = ", counting each once per segment" if rows > len(self.products) else ""
            raise BadEvent("over-limit", f"this partition has {rows:,} products{counting} (limits.products)")
        if segment is not None and segment not in self.segments and segments >= limits.segments:
            raise BadEvent("over-limit", f"this partition has {segments:,} segments (limits.segments)")

    def _new_category(self, event: Cost, product: Product | None) -> str | None:
        """The event's category, if that is news and the settings give the product none."""
        category, catalog = event.category, self.catalog
        if category is None or (product is not None and category == product.category):
            return None
        if catalog.products.get(event.product, catalog.defaults).category:
            return None
        count = len(self._categories)
        if category not in self._categories and count >= catalog.limits.categories:
            raise BadEvent("over-limit", f"events have named {count:,} categories here (limits.categories)")
        return category

    def _recategorize(self, product: Product, category: str, batch: Batch) -> None:
        if product.category:
            self._categories[product.category] -= 1
            if not self._categories[product.category]:
                del self._categories[product.category]
        self._categories[category] += 1
        for account in product.accounts:
            terms = self.terms(product.name, category, account.segment)
            if terms.rules != account.terms.rules:  # the batch's earlier quotes are still to be priced
                batch.rule_changes.append(RuleChange(batch.quote_count, account.row, terms.rules))
                batch.replaced_rules.append(account.terms.rules)
            account.terms = terms
            if account.hold:
                account.hold.paused = self.controls.is_paused(product.name, terms.category, account.segment)
        product.terms = self.terms(product.name, category)
        product.category = category
        for account in product.accounts:
            self.update_table(account)

    def _context_row(self, product: Product, given: dict[str, float | str], last: ContextRow) -> ContextRow:
        if not (names := product.terms.rules.context):
            return b""
        if product.columns is None:
            product.columns = ContextColumns.for_names(names, self._features)
        return product.columns.row(names, given, last, self._features)


def read_context(event: Cost, names: Sequence[str]) -> dict[str, float | str]:
    given = {}
    if context := event.context:
        for name in names:
            if isinstance(value := context.get(name), Unreadable):
                raise BadEvent(value.cause, value.detail)
            if value is not None:
                given[name] = value
    return given
