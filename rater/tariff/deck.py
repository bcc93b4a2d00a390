"""Rate decks: long lists of prefixes with their prices, kept as CSV beside a tariff."""

import csv
import io
import zlib
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path

from msgspec import Struct

from rater.errors import RaterError, TariffError
from rater.money import format_money, parse_money
from rater.tariff.markup import marked_up
from rater.tariff.price import Prices
from rater.tariff.pricing import Pricing, read_increments
from rater.textfile import decode_text

COLUMNS = ("prefix", "exact", "zone", "per_minute", "per_call", "increments")
MAX_BYTES = 256 * 1024 * 1024
# Ends the key of a row that prices only this very number.
EXACT = "$"


class Entry(Struct, frozen=True, gc=False):
    """A row without its prefix."""

    zone: str
    per_minute: int
    per_call: int
    increments: str


def exact_amount(amount: int) -> str:
    """All of its decimals, and at least two."""
    text = format_money(amount, 6)
    return text[:-4] + text[-4:].rstrip("0")


def write_deck(path: Path, entries: Mapping[str, Entry]) -> None:
    cells = {
        e: (e.zone, exact_amount(e.per_minute), exact_amount(e.per_call) * bool(e.per_call))
        for e in set(entries.values())
    }
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, lineterminator="\n")
        rows.writerow(COLUMNS)
        for key in sorted(entries):
            entry, exact = entries[key], "1" * key.endswith(EXACT)
            rows.writerow((key.removesuffix(EXACT), exact, *cells[entry], entry.increments))


class DeckFile:
    def __init__(self, path: Path, make: Callable[[Sequence[str]], Prices]) -> None:
        self.entries: dict[str, Prices] = {}
        try:
            if path.stat().st_size > MAX_BYTES:
                raise TariffError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
            raw = path.read_bytes()
            self.checksum = zlib.crc32(raw)
            rows = csv.reader(io.StringIO(decode_text(raw), newline=""))
        except (OSError, UnicodeDecodeError) as error:
            raise TariffError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
        shared: dict[tuple[str, ...], Prices] = {}
        try:
            if tuple(next(rows, ())) != COLUMNS:
                raise RaterError(
                    f"the header is not {','.join(COLUMNS)}; use `rater tariff import`"
                )
            for row in filter(None, rows):
                key = _key(row)
                if key in self.entries:
                    raise RaterError(f"{row[0]} is here twice")
                terms = tuple(row[2:])
                self.entries[key] = shared.get(terms) or shared.setdefault(terms, make(terms))
        except (RaterError, csv.Error) as error:
            raise TariffError(f"{path}, line {rows.line_num}: {error}") from None
        self.lengths = set(map(len, self.entries))


def _key(row: Sequence[str]) -> str:
    if len(row) != len(COLUMNS):
        raise RaterError(f"it has {len(row)} cells instead of {len(COLUMNS)}")
    prefix, exact = row[:2]
    digits = prefix.removeprefix("+")
    if not (digits.isascii() and digits.isdigit() and digits[0] != "0"):
        raise RaterError(f"{prefix[:40]!r} is not a prefix like +4930 or a short code")
    if exact not in ("", "1"):
        raise RaterError(f"exact is {exact[:40]!r}, not 1 or empty")
    return prefix + EXACT if exact else prefix


class Deck:
    """A version's deck: its first file, which versions share, and what later files change."""

    def __init__(self, files: Sequence[DeckFile], factor: Fraction) -> None:
        self.digest = (str(factor), [file.checksum for file in files])
        self._first = files[0].entries
        self._changes = {key: prices for file in files[1:] for key, prices in file.entries.items()}
        self._lengths = sorted({n for file in files for n in file.lengths}, reverse=True)

    def find(self, number: str) -> Prices | None:
        """By the longest prefix. A row for the very number is longer than any."""
        text = number + EXACT
        for length in self._lengths:
            key = text[:length]
            if prices := self._changes.get(key) or self._first.get(key):
                return prices
        return None

    def entries(self) -> dict[str, Prices]:
        return self._first | self._changes


def read_deck(
    paths: Sequence[Path], factor: Fraction, pricing: Pricing, known: dict[object, DeckFile]
) -> Deck:
    """`known` keeps the files that an earlier version has read."""

    def make(terms: Sequence[str]) -> Prices:
        zone, per_minute, per_call, increments = terms
        if not (per_minute or per_call):
            raise RaterError("it has no price")
        minute, call = (marked_up(parse_money(t or "0"), factor) for t in (per_minute, per_call))
        steps = read_increments(increments, ()) if increments else None
        return pricing.from_deck(zone, minute, call, steps)

    files = []
    for path in paths:
        source = (path, factor, pricing.deck_basis)
        if source not in known:
            known[source] = DeckFile(path, make)
        files.append(known[source])
    return Deck(files, factor)
