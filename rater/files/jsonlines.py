"""The objects of a JSON Lines file."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from rater.files.cells import Numeric, Unreadable
from rater.files.content import Content, Progress
from rater.files.decoding import read_lines
from rater.files.delimited import trim
from rater.files.problems import FileError

Object = tuple[int, tuple[str, ...], list[str]]
"""Its line, names and values."""

_START = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:\{|$))')
_MEMBER = re.compile(r'\s*\{\s*"[^"]+"\s*:')
_HALF_CHARACTER = re.compile("[\0\ud800-\udfff]")
# Pairs keep a doubled name, and numbers stay as they were written.
_decode = json.JSONDecoder(object_pairs_hook=tuple, parse_float=Numeric, parse_int=Numeric).decode


def is_json(content: Content, encoding: str) -> bool:
    """Also behind a stray first line, so that the error speaks of JSON."""
    first, second, *_ = *islice(filter(str.strip, read_lines(content, encoding)), 2), "", ""
    return bool(_START.match(first) or _MEMBER.match(second))


def read_objects(
    content: Content, encoding: str, progress: Progress | None = None
) -> Iterator[Object | FileError]:
    """A bad line is yielded as its error, since the next can still be read."""
    for number, line in enumerate(read_lines(content, encoding, progress), 1):
        if not (text := trim(line)):
            continue
        try:
            pairs, cause = _decode(text), "this is no object"
        except json.JSONDecodeError as error:
            pairs, cause = None, f"bad JSON at character {error.colno} ({error.msg})"
        except RecursionError:
            pairs, cause = None, "the JSON is nested too deeply"
        if type(pairs) is not tuple:
            yield FileError(content.name, f"{cause}; write one whole object on each line", number)
        elif pairs:
            names, values = zip(*pairs, strict=True)
            yield number, names, [v if type(v) is Numeric else _cell(v) for v in values]


def _cell(value: object) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = "\n".join(value)
    if isinstance(value, str):
        if not value.isprintable() and _HALF_CHARACTER.search(value):
            return Unreadable("the text has an escape that is no character")
        return trim(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else Unreadable("this is no text, number or list of them")
