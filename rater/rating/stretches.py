"""Splitting a call where it crosses from one of a tariff's times into another."""

from collections.abc import Iterator

from msgspec.structs import replace

from rater.tariff.model import TariffVersion
from rater.tariff.price import Price
from rater.tariff.timetable import Timeline

# A quote may be of any length, but the work for it is bounded. Beyond, the last price goes on.
_LONGEST_SPLIT = 31 * 86400


def timeline_for(version: TariffVersion, price: Price, start: float, seconds: float) -> Timeline:
    if not (price.by_time and version.timetable):
        return ()
    return version.timetable.timeline(start, start + min(seconds, _LONGEST_SPLIT))


def split_by_time(price: Price, timeline: Timeline, answered_at: float, slack: int = 0) -> Price:
    """The price for a call answered then. Each increment costs what it does when it starts.

    With `slack`, the answer may be that much later, and each increment costs the most that it can.
    """
    if not timeline:
        return price
    offsets = [max(0, moment - int(answered_at)) for moment, _ in timeline]
    offsets[0] = 0
    ends = [*offsets[1:], None]
    candidates = {*offsets, *(max(0, offset - slack) for offset in offsets)}
    stretches: list[tuple[int, int]] = []
    for start in sorted({_next_increment(price, offset) for offset in candidates}):
        possible = [
            place
            for (_, place), begin, end in zip(timeline, offsets, ends, strict=True)
            if begin <= start + slack and (end is None or start < end)
        ]
        place = max(possible, key=lambda place: price.by_time[place][1])
        if not stretches or stretches[-1][1] != place:
            stretches.append((start, place))
    return replace(price, stretches=tuple(stretches))


def at_answer(version: TariffVersion, price: Price, answered_at: float, seconds: int) -> Price:
    return split_by_time(price, timeline_for(version, price, answered_at, seconds), answered_at)


def paid_stretches(price: Price, start: int, end: int) -> Iterator[tuple[str, int, int]]:
    """The name, price a minute and length of each stretch between these seconds of the call."""
    stops = [*(offset for offset, _ in price.stretches[1:]), end]
    for (offset, place), stop in zip(price.stretches, stops, strict=True):
        if (seconds := min(stop, end) - max(offset, start)) > 0:
            yield *price.by_time[place], seconds


def _next_increment(price: Price, offset: int) -> int:
    if offset <= price.first:
        return price.first if offset else 0
    return offset + (price.first - offset) % price.step
