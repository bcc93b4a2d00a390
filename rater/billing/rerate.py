"""Re-rating: finds the CDRs that today's tariffs price otherwise, and books the differences."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC
from typing import Any, Literal

import sqlalchemy as sql
from msgspec import Struct
from msgspec.structs import replace

from rater.control.core import tries
from rater.control.rater import Rater
from rater.control.settle import charges_of
from rater.control.subscribers import check_id
from rater.control.tickets import note_tariff, period_of
from rater.control.usage import DATA_COUNTERS, TIMED, note_rated, tariff_at, usage_of
from rater.errors import InvalidNumber, NoPrice, NotFound, RaterError, TariffError
from rater.money import TEN_THOUSANDTH
from rater.rating import period_at, period_named, rate
from rater.rating.usage import rate_usage
from rater.store.archive import decode_entry
from rater.store.books import PLENTY
from rater.store.filters import CdrFilter
from rater.store.keys import spent_field, units_field
from rater.store.live import StoredAccount
from rater.store.records import Cdr, Entry, Mark, mark_of
from rater.store.schema import ledger
from rater.tariff import Catalog, Tariff
from rater.tariff.price import ASSUMED, ESTIMATED

ADJUSTMENT = "adjustment by re-rating"
_SERVICES = (*TIMED, "sms", "data")
_RATING_FLAGS = (ESTIMATED, ASSUMED, "uncollected", "unrated")
_HELD_UNITS = "running calls hold units that this period needs; run again when they have ended"


class Difference(Struct, frozen=True):
    status: Literal["found", "booked", "deferred", "no_price"]
    old: Cdr
    new: Cdr
    detail: str = ""


class Rerating:
    """Works through a subscriber and a period at a time."""

    def __init__(self, rater: Rater, chosen: CdrFilter, tariff: str | None = None) -> None:
        if chosen.period is not None:
            period_named(chosen.period, UTC, 1)
            if chosen.since is not None or chosen.until is not None:
                raise RaterError("give a period, or --since and --until, but not both")
        if chosen.since is not None and chosen.until is not None and chosen.since >= chosen.until:
            raise RaterError("--since must be before --until")
        if tariff is not None:
            rater.core.catalog.get(tariff)
        self._rater, self._chosen, self._tariff = rater, chosen, tariff
        self._archive = rater.ledger.archive
        rater.ledger.drain(None if chosen.subscriber is None else check_id(chosen.subscriber))
        query = sql.select(ledger.c.subscriber).distinct().order_by(ledger.c.subscriber)
        self.subscribers = self._scalars(query.where(*replace(chosen, period=None).conditions()))
        id_ = chosen.subscriber
        if id_ is not None and not (self.subscribers or rater.ledger.live.account(id_).counters):
            raise NotFound(f"there is no subscriber {id_}")

    def differences(
        self, apply: bool = False, progress: Callable[[float], None] = lambda done: None
    ) -> Iterator[Difference]:
        for done, subscriber in enumerate(self.subscribers, 1):
            account = self._rater.ledger.live.account(subscriber)
            for period, strays in self._periods(account):
                if apply:
                    yield from self._apply(subscriber, period, strays)
                else:
                    yield from _preview(self._plan(subscriber, period, strays)[0], account)
            progress(done)

    def _scalars(self, query: sql.Select[Any]) -> Sequence[str]:
        with self._archive.reading() as connection:
            return connection.scalars(query).all()

    def _periods(self, account: StoredAccount) -> list[tuple[str, list[str]]]:
        """Each with the ids of the unrated calls that had no tariff, and so no period."""
        own = replace(self._chosen, subscriber=account.id, period=None)
        names = self._scalars(sql.select(ledger.c.period).distinct().where(*own.conditions()))
        periods: dict[str, list[str]] = {name: [] for name in names if name}
        if "" in names and account.terms:
            for cdr in self._rater.ledger.cdrs(replace(own, period="", outcome="answered")):
                with suppress(TariffError):
                    tariff = tariff_at(self._rater.core.catalog, account, at := usage_of(cdr).at)
                    period = period_at(at, tariff.timezone, tariff.period_start_day)
                    periods.setdefault(period.name, []).append(cdr.call_id)
        return sorted(item for item in periods.items() if self._chosen.period in (None, item[0]))

    def _takes(self, cdr: Cdr, tariff_id: str) -> bool:
        since, until = self._chosen.since or 0, self._chosen.until or PLENTY
        return since <= cdr.started_at < until and self._tariff in (None, tariff_id)

    def _plan(
        self, subscriber: str, period: str, strays: list[str]
    ) -> tuple[list[Difference], dict[str, Mark]]:
        account, holds = self._rater.ledger.live.snapshot(subscriber)
        self._rater.ledger.drain(subscriber)
        own = CdrFilter(subscriber=subscriber, all_revisions=True).conditions()
        ids = sql.select(ledger.c.entry_id).where(*own, ledger.c.period == period).correlate(None)
        query = sql.select(ledger.c.body).order_by(ledger.c.seq)
        query = query.where(*own, ledger.c.entry_id.in_(ids) | ledger.c.entry_id.in_(strays))
        entries = [decode_entry(body) for body in self._scalars(query)]
        replay = _Replay(self._rater.core.catalog, account, period, entries)
        found = sorted(replay.differences(self._takes), key=_refunds_first)
        held = sum(h.units for h in holds if period_of(h.ticket, h.started_at) == period)
        if held and replay.overdraws_pool(held):
            found = [
                replace(d, status="deferred", detail=_HELD_UNITS) if d.status == "found" else d
                for d in found
            ]
        return found, replay.marks

    def _apply(self, subscriber: str, period: str, strays: list[str]) -> Iterator[Difference]:
        # Again until nothing is left, for the calls that were settled meanwhile.
        for _ in tries():
            found, marks = self._plan(subscriber, period, strays)
            if not (due := [difference for difference in found if difference.status == "found"]):
                yield from found
                return
            for difference in due:
                if not (new := self._book(difference, marks[difference.old.call_id])):
                    break
                yield Difference("booked", difference.old, new)

    def _book(self, difference: Difference, earlier: Mark) -> Cdr | None:
        """None if someone else has revised the CDR since it was read."""
        for _ in tries():
            account = self._rater.ledger.live.account(difference.old.subscriber)
            new = _within_funds(difference, account)
            # The script guards only the credit of an account that is still prepaid.
            watched = ("credit",) if new.prepaid and not _is_prepaid(account) else ()
            status = self._rater.usages.book(new, account, earlier, watched, ADJUSTMENT)
            if status in ("done", "booked"):
                return new if status == "done" else None
        raise AssertionError("tries() ends by raising")


class _Replay:
    """A period in the order of its booking, from each CDR as it was before any adjustment.

    So the result is the same however much of it an earlier run has booked.
    """

    def __init__(
        self, catalog: Catalog, account: StoredAccount, period: str, entries: list[Entry]
    ) -> None:
        self._catalog, self._account, self._period = catalog, account, period
        self._entries, self._units = entries, units_field(period)
        self._booked: Counter[str] = Counter()  # the counters as they were at each entry
        self._replayed: Counter[str] = Counter()  # and as they should have been
        self._allowance = 0
        self.marks: dict[str, Mark] = {}
        self._latest = {entry.id: entry.cdr for entry in entries if entry.cdr}
        self._original = {e.id: e.revision for e in entries if e.note != ADJUSTMENT}
        # How large each version's pool is known to have been.
        self._peaks: Counter[str] = Counter()
        level = 0
        for entry in entries:
            level += entry.changes.get(self._units, 0)
            if entry.cdr and entry.cdr.allowance_used and entry.note != ADJUSTMENT:
                self._peaks |= Counter({entry.cdr.tariff_version: level})

    def overdraws_pool(self, held: int) -> bool:
        return self._replayed[self._units] > max(self._booked[self._units], self._allowance - held)

    def differences(self, takes: Callable[[Cdr, str], bool]) -> Iterator[Difference]:
        rippling = False
        for entry in self._entries:
            earlier = self.marks.get(entry.id)
            self.marks[entry.id] = mark_of(entry, earlier)
            original, latest = entry.cdr, self._latest[entry.id]
            if original is None or entry.revision != self._original[entry.id]:
                self._booked.update(entry.changes)
                if entry.revision < self._original[entry.id]:
                    self._replayed.update(entry.changes)
                continue
            for counters in (self._booked, self._replayed):
                counters.subtract(earlier.changes if earlier else {})
            new = latest
            if _is_rateable(latest) and latest.period in ("", self._period):
                tariff_id = latest.tariff
                try:
                    tariff = self._tariff_of(latest)
                    tariff_id = tariff.id
                    if takes(latest, tariff_id) or (rippling and _draws_on_pools(latest)):
                        new = self._priced(original, latest, tariff)
                        rippling = rippling or _pool_use(new) != _pool_use(original)
                except (InvalidNumber, NoPrice, TariffError) as error:
                    if takes(latest, tariff_id) and "unrated" not in latest.flags:
                        yield Difference("no_price", latest, latest, str(error))
            if _substance(new) != _substance(latest):
                yield Difference("found", latest, new)
            self._booked.update(charges_of(original))
            self._replayed.update(charges_of(new))

    def _tariff_of(self, cdr: Cdr) -> Tariff:
        if cdr.tariff or not self._account.terms:
            return self._catalog.get(cdr.tariff)
        return tariff_at(self._catalog, self._account, usage_of(cdr).at)

    def _priced(self, original: Cdr, latest: Cdr, tariff: Tariff) -> Cdr:
        usage, terms = usage_of(original), self._account.terms
        version = tariff.version_at(usage.at)
        self._allowance = version.allowance_units
        is_current = original.tariff_version == version.label and original.price is not None
        used = {name: self._replayed[f"{name}:{self._period}"] for name in DATA_COUNTERS}
        pools = [self._units, *(f"{name}:{self._period}" for name in DATA_COUNTERS)]
        if is_current and all(self._booked[name] == self._replayed[name] for name in pools):
            return _payable(original, latest)
        left = self._pool_for(original, is_current) - self._replayed[self._units]
        used["units"] = self._allowance - max(0, left)

        new = replace(latest, flags=tuple(f for f in latest.flags if f not in _RATING_FLAGS))
        note_tariff(new, tariff, usage.at)
        new.period = self._period
        if "unrated" in latest.flags:
            new.prepaid, new.detail = _is_prepaid(self._account), ""
        elif _basis(new) != _basis(latest):
            raise NoPrice(f"{tariff.id} has another currency or VAT than it had for this record")
        area_code = terms.area_code if terms else ""
        rated = whole = rate_usage(tariff, usage, used, area_code)
        if _billable(original) < original.seconds:
            usage = replace(usage, quantity=_billable(original))
            rated = rate_usage(tariff, usage, used, area_code)
        if original.seconds and (rated.price, rated.units) == (
            original.price,
            original.allowance_used,
        ):
            return _payable(original, latest)
        note_rated(new, rated)
        # What the account could not pay at the time stays written off.
        new.cost = min(rated.cost, original.cost + max(0, whole.cost - _full_price(original)))
        new.uncollected = whole.cost - new.cost
        return _payable(new, latest)

    def _pool_for(self, cdr: Cdr, is_current: bool) -> int:
        """The allowance, less what other calls held when this one was booked."""
        reached = self._booked[self._units] + cdr.allowance_used
        if cdr.allowance_used >= _units_wanted(cdr):
            return max(self._allowance, reached if is_current and cdr.allowance_used else 0)
        if is_current:
            return reached if cdr.allowance_used else min(reached, self._allowance)
        return self._allowance - max(0, self._peaks[cdr.tariff_version] - reached)


def _is_rateable(cdr: Cdr) -> bool:
    is_used = cdr.service in _SERVICES and cdr.outcome in ("answered", "charged")
    return is_used and cdr.call_class != "emergency"


def _is_prepaid(account: StoredAccount) -> bool:
    return bool(account.terms and account.terms.prepaid)


def _draws_on_pools(cdr: Cdr) -> bool:
    return bool(cdr.counters or _units_wanted(cdr))


def _billable(cdr: Cdr) -> int:
    return min(cdr.seconds, cdr.limit_seconds or cdr.seconds)


def _units_wanted(cdr: Cdr) -> int:
    if not (cdr.price and cdr.price.unit_seconds):
        return 0
    return cdr.parts or rate(cdr.price, _billable(cdr), PLENTY).units


def _basis(cdr: Cdr) -> tuple[object, ...]:
    return cdr.currency, cdr.gross, cdr.vat_percent


def _pool_use(cdr: Cdr) -> tuple[object, ...]:
    return cdr.allowance_used, {name: amount for name, amount in cdr.counters.items() if amount}


def _full_price(cdr: Cdr) -> int:
    return cdr.cost + cdr.uncollected


def _substance(cdr: Cdr) -> tuple[object, ...]:
    """What makes a difference. How much of the price was collected does not."""
    return _full_price(cdr), _pool_use(cdr), set(cdr.flags) - {"uncollected"}


def _refunds_first(difference: Difference) -> bool:
    return difference.new.cost > difference.old.cost


def _collecting(cdr: Cdr, most: int) -> Cdr:
    cost = min(cdr.cost, most)
    rest = _full_price(cdr) - cost
    flags = tuple(flag for flag in cdr.flags if flag != "uncollected")
    return replace(cdr, cost=cost, uncollected=rest, flags=flags + ("uncollected",) * bool(rest))


def _payable(new: Cdr, latest: Cdr) -> Cdr:
    """The cost rises by no more than the price does."""
    return _collecting(new, latest.cost + max(0, _full_price(new) - _full_price(latest)))


def _within_funds(difference: Difference, account: StoredAccount) -> Cdr:
    new, terms, counters = difference.new, account.terms, account.counters
    funds = counters.get("credit", 0) if new.prepaid else PLENTY
    if terms and terms.spend_limit is not None:
        funds = min(funds, terms.spend_limit - counters.get(spent_field(new.period), 0))
    free = max(0, funds - counters.get("held", 0)) // TEN_THOUSANDTH * TEN_THOUSANDTH
    return _collecting(new, difference.old.cost + free)


def _preview(found: list[Difference], account: StoredAccount) -> Iterator[Difference]:
    """Spends from the copy of the account, so that it shows what booking would collect."""
    for difference in found:
        if difference.status == "found":
            difference = replace(difference, new=_within_funds(difference, account))
            for sign, cdr in ((1, difference.new), (-1, difference.old)):
                for name, amount in charges_of(cdr).items():
                    account.counters[name] = account.counters.get(name, 0) + sign * amount
        yield difference
