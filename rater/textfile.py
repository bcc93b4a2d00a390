"""Reading text and TOML files, however an editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from rater.errors import RaterError

MAX_TOML_BYTES = 16 * 1024 * 1024
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xe2\xef][\x80-\xbf]{2}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise RaterError(f"{path}: {error.strerror}") from error
    if len(raw) > MAX_TOML_BYTES:
        raise RaterError(f"{path}: larger than the limit of {MAX_TOML_BYTES // 2**20} MiB")
    try:
        return tomllib.loads(decode_text(raw))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise RaterError(f"{path}: {error}") from error


def decode_text(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        if _UTF8_LETTER.search(raw):
            raise  # Damaged UTF-8, which the code page would silently garble.
        return raw.decode("cp1252")
