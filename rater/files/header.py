"""Finding the header, and the caller's columns in it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from msgspec import Struct

from rater.errors import RaterError
from rater.files.cells import Record
from rater.files.currencies import currencies_in, without_currency
from rater.files.problems import FileError, quoted

Key = str | int
"""A column's key; with no header, its place from 0."""

_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_PUNCTUATION = re.compile(r"[\W_]+")
_LONGEST_HEADING = 200


class Column(Struct, frozen=True):
    key: str
    names: Sequence[str] = ()
    """Its usual headings, besides the key."""
    required: bool = False


class Layout(Struct, frozen=True):
    """Where a file has the caller's columns."""

    headings: Sequence[str]
    places: Mapping[Key, int]
    currencies: Mapping[Key, str] = {}
    """As in `Rate (USD)`."""

    def unused(self) -> list[str]:
        used = set(self.places.values())
        return [text for place, text in enumerate(self.headings) if text and place not in used]


def simplified(name: str) -> str:
    """Without case, spaces and punctuation."""
    name = unicodedata.normalize("NFKC", name[:_LONGEST_HEADING]).casefold()
    return _PUNCTUATION.sub("", name.translate(_UMLAUTS)) or name.strip()


class Matcher:
    def __init__(self, columns: Sequence[Column], overrides: Mapping[str, str]) -> None:
        keys = {simplified(column.key): column.key for column in columns}
        self._overrides: dict[str, str] = {}
        for key, heading in overrides.items():
            if simplified(key) not in keys:
                known = ", ".join(keys.values())
                raise RaterError(f"--column: there is no column {quoted(key)}; use {known}")
            self._overrides[keys[simplified(key)]] = heading
        self._columns = columns
        self._required = [c for c in columns if c.required or c.key in self._overrides]
        self._by_name: dict[str, list[str]] = {}
        for column in columns:
            if column.key not in self._overrides:
                for name in {simplified(name) for name in (column.key, *column.names)}:
                    self._by_name.setdefault(name, []).append(column.key)

    def matches(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """The places that each column could have."""
        found: dict[str, list[int]] = {}
        for key, wanted in self._overrides.items():
            # Punctuation may be all that tells two headings apart, as in `Rate $` and `Rate €`.
            for form in (str.lower, simplified):
                if places := [n for n, text in enumerate(headings) if form(text) == form(wanted)]:
                    found[key] = places
                    break
        taken = {place for places in found.values() for place in places}
        for place, heading in enumerate(headings):
            if heading and place not in taken:
                name = simplified(heading)
                if name not in self._by_name:
                    name = simplified(without_currency(heading[:_LONGEST_HEADING]))
                for key in self._by_name.get(name, []):
                    found.setdefault(key, []).append(place)
        return found

    def fit(self, headings: Sequence[str]) -> tuple[bool, int]:
        """Whether this can be the header, and how many columns it has."""
        found = self.matches(headings)
        return bool(found) and all(column.key in found for column in self._required), len(found)

    def layout(self, file: str, line: int, headings: Sequence[str]) -> Layout:
        places: dict[Key, int] = {}
        for key, (place, *others) in self.matches(headings).items():
            heading = headings[place]
            if others:
                other = headings[others[0]]
                cause = f"{quoted(heading)} and {quoted(other)} could both be the column {key}"
                cause += f"; choose with --column {key}=HEADING"
                twice = f"the column {quoted(heading)} is there twice; remove or rename one"
                raise FileError(file, twice if other.lower() == heading.lower() else cause, line)
            if rival := next((k for k, taken in places.items() if taken == place), None):
                cause = f"{quoted(heading)} could be the column {rival} or {key}"
                raise FileError(file, f"{cause}; choose with --column KEY=HEADING", line)
            places[key] = place
        named = {key: "/".join(sorted(currencies_in(headings[n]))) for key, n in places.items()}
        return Layout(headings, places, named)

    def no_header(self, file: str, line: int, headings: Sequence[str]) -> FileError:
        """The error for the row that comes nearest to being the header."""
        found = self.matches(headings)
        missing = [column for column in self._required or self._columns if column.key not in found]
        wanted = ", ".join(self._described(column) for column in missing)
        if not found:
            return FileError(file, f"no header was found; it needs the columns {wanted}")
        has = ", ".join(quoted(heading) for heading in headings[:20] if heading)
        cause = f"no column for {wanted} among {has}; name it with --column KEY=HEADING"
        return FileError(file, cause, line)

    def _described(self, column: Column) -> str:
        if column.key in self._overrides:
            return f"{column.key} ({quoted(self._overrides[column.key])})"
        return column.key + (f" (or {', '.join(column.names[:3])})" if column.names else "")


def check_title(file: str, above: Sequence[Record], below: Sequence[Record]) -> None:
    """Sorting a sheet can move its header down, and the rows above must not pass for a title."""
    shapes = {_shape(cells) for _, cells in below}
    for line, cells in above:
        shape = _shape(cells)
        filled = shape.replace(" ", "")
        if shape in shapes and "9" in filled and (len(filled) > 2 or filled == "99"):
            raise FileError(file, "this looks like a row of data, but is above the header", line)


def _shape(cells: Sequence[str]) -> str:
    kinds = ("9" if c.lstrip("+")[:1].isdigit() else "a" if c else " " for c in cells)
    return "".join(kinds).rstrip()
