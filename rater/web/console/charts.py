"""The geometry of stacked bar charts."""

import time
from collections.abc import Callable, Mapping, Sequence
from itertools import count

from msgspec import Struct


class Bar(Struct, frozen=True):
    label: str
    summary: str
    # Series, top and height, in hundredths of the chart from its upper edge.
    pieces: list[tuple[str, float, float]]


class Chart(Struct, frozen=True):
    bars: list[Bar]
    ticks: list[str]  # from the top
    totals: dict[str, str]
    is_empty: bool


def bar_edges(now: float, step: int, bars: int) -> list[float]:
    """Bars of over an hour follow the local clock, so that a day is one also when that changes."""
    offset = time.localtime(now).tm_gmtoff
    last = (int(now) + offset) // step * step
    on_the_clock = range(last - step * (bars - 1), last + 2 * step, step)
    if step <= 3600:
        return [edge - offset for edge in on_the_clock]
    return [time.mktime((*time.gmtime(edge)[:8], -1)) for edge in on_the_clock]


def stacked(
    labels: Sequence[str],
    series: Mapping[str, Sequence[int]],
    show: Callable[[int], str],
    unit: int = 1,
) -> Chart:
    """Ticks are whole multiples of `unit`."""
    highest = max(map(sum, zip(*series.values(), strict=True)))
    tops = (unit * step * 10**power for power in count() for step in (2, 4, 6, 10))
    top = next(top for top in tops if top >= highest)
    bars = []
    for index, label in enumerate(labels):
        values = {name: column[index] for name, column in series.items() if column[index] > 0}
        edge, pieces = 100.0, []
        for name, value in values.items():
            edge -= (height := 100 * value / top)
            pieces.append((name, round(edge, 2), round(height, 2)))
        summary = ", ".join(f"{show(value)} {name}" for name, value in values.items())
        bars.append(Bar(label, summary, pieces))
    totals = {name: show(sum(column)) for name, column in series.items()}
    return Chart(bars, [show(top), show(top // 2), "0"], totals, not highest)
