"""Moments are seconds since the epoch inside, and ISO 8601 outside."""

from datetime import UTC, datetime, tzinfo

from rater.errors import RaterError


def parse_time(text: str, zone: tzinfo | None) -> float:
    """A date or time in ISO 8601. One without an offset is local to `zone`, or to this machine."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise RaterError(
            f"{text[:40]!r} is not a time; write it like 2026-11-30 or 2026-11-30T14:05"
        ) from None
    if not 1971 <= moment.year <= 2200:
        raise RaterError(f"the time {text} is not between 1971 and 2200")
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def format_time(moment: float) -> str:
    text = datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")
