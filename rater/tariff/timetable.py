"""Peak and off-peak: which of a tariff's times is in force when."""

from collections.abc import Container
from datetime import date, datetime, tzinfo

from rater.tariff.schema import BadKey, Key, Terms, Time

# When a time begins, and its place in `Timetable.names`. The first is the rates' ordinary price.
Timeline = tuple[tuple[int, int], ...]

# Each rides in the ticket of every call that it can touch.
MAX_TIMES = 6
_LONGEST_NAME = 16
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")
_DAY_MINUTES = 24 * 60


class Timetable:
    def __init__(self, terms: Terms, timezone: tzinfo) -> None:
        if len(terms.times) > MAX_TIMES:
            raise BadKey(("times",), f"a tariff has at most {MAX_TIMES}")
        self.names = ("", *terms.times)
        self._timezone = timezone
        self._own_holidays = frozenset(terms.holidays)
        self._public_holidays = _public_holidays(terms.public_holidays)
        self._spans: dict[str, list[tuple[int, int, int]]] = {day: [] for day in _DAYS}
        for place, (name, time) in enumerate(terms.times.items(), 1):
            self._add(place, name, time)
        self._edges = sorted(
            {0, *(edge for spans in self._spans.values() for span in spans for edge in span[:2])}
        )

    def _add(self, place: int, name: str, time: Time) -> None:
        key = ("times", name)
        if not 0 < len(name) <= _LONGEST_NAME:
            raise BadKey(key, f"a name has 1 to {_LONGEST_NAME} characters")
        start, end = _minutes(time.start, (*key, "from")), _minutes(time.until, (*key, "until"))
        if start == end:
            raise BadKey(key, "from and until are the same; leave both out for the whole day")
        spans = [(start, end)] if start < end else [(start, _DAY_MINUTES), (0, end)]
        for day in time.days or _DAYS:
            if day.lower() not in _DAYS:
                raise BadKey((*key, "days"), f"{day[:20]!r} is none of {', '.join(_DAYS)}")
            self._spans[day.lower()] += [(*span, place) for span in spans]

    def timeline(self, start: float, end: float) -> Timeline:
        """The time in force at `start`, and each change up to `end`."""
        changes: list[tuple[int, int]] = []
        moment = int(start)
        while moment <= end:
            local = datetime.fromtimestamp(moment, self._timezone)
            minute = local.hour * 60 + local.minute
            place = self._place(local.date(), minute)
            if not changes or changes[-1][1] != place:
                changes.append((moment, place))
            # Never past a full hour, where the clock may change.
            next_hour = minute - local.minute + 60
            edge = min([next_hour, *(edge for edge in self._edges if edge > minute)])
            moment += (edge - minute) * 60 - local.second
        return tuple(changes)

    def _place(self, day: date, minute: int) -> int:
        is_holiday = day in self._own_holidays or day in self._public_holidays
        spans = self._spans["holiday" if is_holiday else _DAYS[day.weekday()]]
        return next((place for start, end, place in spans if start <= minute < end), 0)


def _minutes(text: str, key: Key) -> int:
    hour, _, minute = text.partition(":")
    if text.isascii() and hour.isdigit() and minute.isdigit() and len(text) <= 5:
        minutes = int(hour) * 60 + int(minute)
        if int(minute) < 60 and minutes <= _DAY_MINUTES:
            return minutes
    raise BadKey(key, f'{text[:20]!r} is not a time of day like "08:00"')


def _public_holidays(place: str) -> Container[date]:
    if not place:
        return ()
    import holidays  # slow to import, and most tariffs do without

    country, _, subdivision = place.upper().partition("-")
    try:
        return holidays.country_holidays(country, subdiv=subdivision or None)
    except (NotImplementedError, TypeError, AttributeError):
        cause = f"no holidays are known for {place[:20]!r}; write it like AT or DE-BY"
        raise BadKey(("public_holidays",), cause) from None
