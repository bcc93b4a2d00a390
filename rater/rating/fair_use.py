"""Fair use of EU roaming: whether home prevails, and what follows from a warning.

Only whole days are judged, so a verdict on a day rests on the days before it.
"""

from calendar import monthrange
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Literal

from msgspec import Struct, field

SERVICES = ("minutes", "sms", "data")
State = Literal["observing", "fair", "warning_due", "warned", "surcharged"]

_DAY = timedelta(days=1)


class Day(Struct):
    """A day on which the SIM was seen. Outside the EU/EEA counts as at home."""

    at_home: bool = False
    home_use: Counter[str] = field(default_factory=Counter)
    eu_use: Counter[str] = field(default_factory=Counter)

    def note(self, in_eu: bool, service: str = "", quantity: int = 0) -> None:
        self.at_home = self.at_home or not in_eu
        (self.eu_use if in_eu else self.home_use)[service] += quantity


Days = Mapping[date, Day]


class Figures(Struct, frozen=True):
    home_days: int
    eu_days: int
    home_use: int
    eu_use: int

    @property
    def is_fair(self) -> bool:
        return self.home_days > self.eu_days or self.home_use > self.eu_use or not self.eu_use


class Case(Struct, frozen=True):
    """What came of a warning."""

    state: Literal["warned", "mended", "surcharged", "ended"]
    decided_on: date
    closed_on: date | None = None  # the first day that is free of it

    def charges(self, day: date) -> bool:
        """Whether use after the warning, on this day, pays the surcharge."""
        return self.state in ("surcharged", "ended") and day < (self.closed_on or date.max)


def months_before(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 - months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def figures(days: Days, service: str, first: date, end: date) -> Figures:
    """From `first` to the day before `end`."""
    dates = (first + n * _DAY for n in range((end - first).days))
    seen = [days[day] for day in dates if day in days]
    at_home = sum(day.at_home for day in seen)
    return Figures(
        at_home,
        len(seen) - at_home,
        sum(day.home_use[service] for day in seen),
        sum(day.eu_use[service] for day in seen),
    )


def rolling(days: Days, service: str, today: date, months: int) -> Figures:
    return figures(days, service, months_before(today, months), today)


def follow(
    days: Days, service: str, warned_on: date, today: date, months: int, grace_days: int
) -> Case:
    """The days of grace are the whole days after the warning."""
    decided_on = warned_on + (grace_days + 1) * _DAY
    day = warned_on + _DAY
    while day <= today:
        if rolling(days, service, day, months).is_fair:
            return Case("mended" if day <= decided_on else "ended", decided_on, day)
        grace_ends = day == decided_on and grace_days
        if grace_ends and figures(days, service, warned_on + _DAY, day).is_fair:
            return Case("mended", decided_on, day)
        day += _DAY
    return Case("warned" if today < decided_on else "surcharged", decided_on)


def judge(
    days: Days, service: str, first_seen: date, today: date, months: int, last: Case | None
) -> State:
    """`last` is the case of the service's latest warning."""
    if last and (last.state == "warned" or last.state == "surcharged"):
        return last.state
    if first_seen > months_before(today, months):
        return "observing"
    if rolling(days, service, today, months).is_fair:
        return "fair"
    # Someone who has come home is not warned again for the same months.
    if last and last.closed_on and not figures(days, service, last.closed_on, today).eu_use:
        return "fair"
    return "warning_due"
