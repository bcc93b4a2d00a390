"""structlog, as JSON or for a terminal, with telephone numbers masked."""

import re
import sys
from pathlib import Path
from typing import Any, TextIO

import msgspec
import structlog
from structlog.typing import EventDict, FilteringBoundLogger

from rater.errors import RaterError
from rater.folders import give_to_owner
from rater.settings import Settings

_FIELDS_WITH_NUMBERS = ("dialled", "number", "detail", "error", "record")
_DIGITS = re.compile(r"[0-9](?:[ /().-]{0,2}[0-9]){4,}")


def mask_number(number: str) -> str:
    """Hides the last digits, and more of a long number, whose extension would hide nothing."""
    hidden = max(3, len(number) - 8)
    return number if len(number) < 5 else number[:-hidden] + "x" * hidden


def _mask(_logger: object, _level: str, event: EventDict) -> EventDict:
    for name in _FIELDS_WITH_NUMBERS:
        if text := event.get(name):
            event[name] = _DIGITS.sub(lambda digits: mask_number(digits[0]), text)
    return event


def _to_json(event: EventDict, **_: Any) -> str:
    return msgspec.json.encode(event, enc_hook=str).decode()


def open_log(settings: Settings) -> FilteringBoundLogger:
    stream: TextIO = sys.stderr
    if settings.log_file:
        try:
            path = Path(settings.log_file)
            is_new = not path.exists()
            stream = path.open("a", encoding="utf-8")
            if is_new:
                give_to_owner(path)
        except OSError as error:
            raise RaterError(f"log_file {settings.log_file}: {error.strerror}") from error
    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        *([_mask] if settings.mask_numbers else []),
    ]
    if settings.log_format == "console" or (settings.log_format == "auto" and stream.isatty()):
        plain = structlog.dev.plain_traceback
        processors.append(
            structlog.dev.ConsoleRenderer(
                colors=stream.isatty(), exception_formatter=plain, repr_native_str=True
            )
        )
    else:
        processors.append(structlog.processors.format_exc_info)
        processors.append(structlog.processors.JSONRenderer(_to_json))
    log: FilteringBoundLogger = structlog.wrap_logger(
        _Lines(stream),
        processors,
        structlog.make_filtering_bound_logger(settings.log_level),
    ).bind()
    return log


class _Lines:
    """A log that cannot be written, on a full disk say, must not stop a call."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def msg(self, line: str) -> None:
        try:
            self._stream.write(line + "\n")
            self._stream.flush()
        except (OSError, ValueError):
            return

    debug = info = warning = error = msg
