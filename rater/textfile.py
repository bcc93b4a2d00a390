"""Reading text and TOML files, however an editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from rater.errors import RaterError

MAX_TOML_BYTES = 16 * 1024 * 1024
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xe2\xef][\x80-\xbf]{2}")
_PATH_KEYS = "data_dir|tariff_dir|cache_dir|log_file|numbering_plan|decks"
_PATH = r"\"[^\"\n]*\"|'[^'\n]*'"
# Strings and comments are matched only to pass over them. An open one runs to its end.
_PIECE = (
    rf"(?m)(?P<paths>^[ \t]*(?:{_PATH_KEYS})\s*=\s*(?:{_PATH}|\[(?:{_PATH}|#.*|[\s,])*+))"
    r'|"{3}(?s:[^\\]|\\.?)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}(?s:.)*?(?:'{3,5}|\Z)|'[^'\n]*'?|#.*"
    r"|(?P<blank>\xa0)"
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise RaterError(f"{path}: {error.strerror}") from error
    if len(raw) > MAX_TOML_BYTES:
        raise RaterError(f"{path}: larger than the limit of {MAX_TOML_BYTES // 2**20} MiB")
    try:
        return tomllib.loads(_as_meant(decode_text(raw)))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        cause = f"the text is damaged: it is not valid {error.encoding.replace('charmap', 'utf-8')}"
        raise RaterError(f"{path}, line {line}: {cause}") from error
    except tomllib.TOMLDecodeError as error:
        is_escape = "Unescaped" in str(error) or "hex value" in str(error)
        hint = "; write a backslash twice" * is_escape
        raise RaterError(f"{path}: {error}{hint}") from error
    except (RaterError, RecursionError) as error:
        raise RaterError(f"{path}: {error}") from error


def _as_meant(text: str) -> str:
    """With line feeds, with plain blanks between keys and values, and with slashes in paths."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\xa0" in text or (("\\" in text or ":/" in text) and re.search(_PATH_KEYS, text)):
        return re.sub(_PIECE, _mended, text)
    return text


def _mended(piece: re.Match[str]) -> str:
    if not piece["paths"]:
        return " " if piece["blank"] else piece[0]
    return re.sub(rf"(?P<path>{_PATH})|#.*|(?P<blank>\xa0)", _with_slashes, piece[0])


def _with_slashes(piece: re.Match[str]) -> str:
    """TOML would else read the `\\n` of `data\\new` as a line break."""
    if not (text := piece["path"]):
        return " " if piece["blank"] else piece[0]
    if re.match(r".(?:[A-Za-z]:[\\/]|\\\\)", text):
        raise RaterError(f"{text[:80]} is a path on Windows; give one on this machine")
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})" if text[0] == '"' else r"\\", "/", text)


def decode_text(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        if _UTF8_LETTER.search(raw):
            raise  # Damaged UTF-8, which the code page would silently garble.
        return raw.decode("cp1252")
