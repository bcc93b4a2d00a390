"""Dates, times and durations in cells. A RaterError from here is worded to follow the value."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from rater.errors import RaterError
from rater.files.cells import Numeric
from rater.files.numbers import AskMark, parse_whole
from rater.files.options import DateOrder, DoubledHour

AskOrder = Callable[[], DateOrder | None]
"""Called only for a form such as 01/02/2024, which the value alone does not settle."""

_LONGEST = 64
_MONTH_NAMES = (
    *("january januar jänner", "february februar feber", "march märz maerz mrz", "april"),
    *("may mai", "june juni", "july juli", "august", "september", "october oktober"),
    *("november", "december dezember"),
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_DAY, _MONTH, _YEAR = "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})", "(?P<year>[0-9]{4}|[0-9]{2})"
_NAME = r"(?P<name>[a-zä]{3,9})\.?"
_CLOCK = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,](?P<part>[0-9]+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?P<offset>[-+][0-9]{{1,2}}(?::?[0-5][0-9])?)?"
)
_EITHER_ORDER = rf"(?P<first>[0-9]{{1,2}})[-/](?P<next>[0-9]{{1,2}})[-/]{_YEAR}"
_FORMS = [
    re.compile(rf"{day}(?:(?:t|,? (?:um |at )?){_CLOCK})?")
    for day in (
        rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}",
        rf"(?P<year>[0-9]{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
        _EITHER_ORDER,
        rf"{_DAY}(?:\.|st|nd|rd|th)?[ -]?{_NAME}[ -]{_YEAR}",
        rf"{_NAME} {_DAY}(?:st|nd|rd|th)?,? (?P<year>[0-9]{{4}})",
    )
]
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:|$)|[0-9]{8}(?:T|$)")
_STARTS_IN_EITHER_ORDER = re.compile(_EITHER_ORDER)
_ONLY_CLOCK = re.compile(_CLOCK, re.IGNORECASE)
_EPOCH_SECONDS = re.compile(r"[0-9]{10}(?:\.[0-9]+)?")
_COLONS = re.compile(r"(?:([0-9]{1,5}):(?=[0-5][0-9]:))?([0-9]{1,5}):([0-5][0-9])(?:[.,]0+)?")
_UNITS = re.compile(
    r"(?:([0-9]{1,5}) ?(?:h|std|hours?|stunden?)\.? ?)?"
    r"(?:([0-9]{1,7}) ?(?:m|min|minutes?|minuten)\.? ?)?"
    r"(?:([0-9]{1,9}) ?(?:s|sec|sek|seconds?|sekunden?)\.?)?"
)


def is_clock(text: str) -> bool:
    return bool(_ONLY_CLOCK.fullmatch(text))


def order_shown_by(text: str) -> DateOrder | None:
    """The order of day and month, if this value proves it."""
    if match := _STARTS_IN_EITHER_ORDER.match(text):
        first, following = int(match["first"]), int(match["next"])
        if (first > 12) != (following > 12):
            return DateOrder.DMY if first > 12 else DateOrder.MDY
    return None


def parse_datetime(text: str, ask: AskOrder) -> datetime:
    """With a zone only if the text has one."""
    try:
        moment = _read(text, ask) if len(text) <= _LONGEST else None
    except ValueError as error:
        raise RaterError(f"is no date or time of the calendar: {error}") from None
    if moment is None:
        raise RaterError("is not a date or time; write it like 2026-11-30 14:05 or 30.11.2026")
    if not 1971 <= moment.year <= 2200:
        raise RaterError("is not between 1971 and 2200")
    return moment


def timestamp(moment: datetime, zone: tzinfo, doubled: DoubledHour | None) -> float:
    if moment.tzinfo:
        return moment.timestamp()
    first = datetime.combine(moment, moment.time(), zone).timestamp()
    second = moment.replace(tzinfo=zone, fold=1).timestamp()
    if first > second:
        raise RaterError(
            f"does not exist in {zone}, where the clocks skip that hour;"
            " add an offset such as +01:00, or give the file's --timezone"
        )
    if first < second and doubled is None:
        raise RaterError(
            f"happens twice in {zone}, where the clocks go back;"
            " add an offset such as +01:00, or give --doubled-hour first or second"
        )
    return second if doubled == DoubledHour.SECOND else first


def parse_duration(text: str, ask: AskMark) -> int:
    if ":" in text:
        match = _COLONS.fullmatch(text)
    elif text[-1].isdigit():
        return parse_whole(text, ask)
    else:
        match = _UNITS.fullmatch(" ".join(text.lower().split()))
    if match is None:
        raise RaterError("is not a duration in whole seconds; write it like 65, 1:05 or 0:01:05")
    hours, minutes, seconds = map(int, match.groups("0"))
    return hours * 3600 + minutes * 60 + seconds


def _read(text: str, ask: AskOrder) -> datetime | None:
    if _ISO.match(text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass  # The forms below know more, such as a zone's name.
    if type(text) is Numeric and _EPOCH_SECONDS.fullmatch(text):
        return datetime.fromtimestamp(float(text), UTC)
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _assemble(match.groupdict(""), text, ask)
    return None


def _assemble(found: dict[str, str], text: str, ask: AskOrder) -> datetime | None:
    if "first" in found:
        day, month = int(found["first"]), int(found["next"])
        order = order_shown_by(text)
        if order is None and day != month and day <= 12 and (order := ask()) is None:
            raise RaterError(
                "may have the day or the month first, and the column does not settle it;"
                " give --date-order dmy or --date-order mdy"
            )
        if order == DateOrder.MDY:
            day, month = month, day
    elif "name" in found and found["name"] not in _MONTHS:
        return None
    else:
        day, month = int(found["day"]), _MONTHS.get(found.get("name", "")) or int(found["month"])
    year, hour = int(found["year"]), int(found["hour"] or 0)
    if len(found["year"]) == 2:
        year += 1900 if year > 70 else 2000
    if found["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    minute, second = int(found["minute"] or 0), int(found["second"] or 0)
    microsecond = int(found["part"][:6].ljust(6, "0"))
    zone = _zone(found["zone"], found["offset"])
    return datetime(year, month, day, hour, minute, second, microsecond, zone)


def _zone(name: str, offset: str) -> tzinfo | None:
    if not offset:
        return timezone(timedelta(hours=_ZONES[name])) if name else None
    digits = offset[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return timezone(timedelta(hours=hours, minutes=minutes) * (-1 if offset[0] == "-" else 1))
