"""What a call costs, and the reverse: how long a sum lasts.

Until the one rounding at the end, amounts are kept times 60, which makes them exact.
"""

from bisect import bisect_right

from msgspec import Struct

from rater.money import TEN_THOUSANDTH
from rater.rating.stretches import paid_stretches
from rater.tariff.price import Price

_QUANTUM = 60 * TEN_THOUSANDTH
_HALF_QUANTUM = _QUANTUM // 2


class Charge(Struct, frozen=True, gc=False):
    billed_seconds: int
    units: int
    """Taken from the allowance."""
    cost: int
    """In millionths, rounded half up to four decimals."""


_UNANSWERED = Charge(0, 0, 0)


def rate(price: Price, seconds: int, units_available: int = 0) -> Charge:
    if seconds <= 0:
        return _UNANSWERED
    billed = price.first
    if seconds > billed:
        billed = seconds + (billed - seconds) % price.step
    if price.cutoff_seconds is not None and billed > price.cutoff_seconds:
        billed = price.cutoff_seconds
    units, paid = 0, billed
    if units_available > 0 and price.unit_seconds:
        units = min(units_available, -(-billed // price.unit_seconds))
        paid = max(0, billed - units * price.unit_seconds)
    exact = price.per_call * 60
    if price.stretches:
        exact += sum(
            amount * length for _, amount, length in paid_stretches(price, billed - paid, billed)
        )
    else:
        exact += price.per_minute * paid
    if 0 < exact < price.minimum * 60:
        exact = price.minimum * 60
    return Charge(billed, units, (exact + _HALF_QUANTUM) // _QUANTUM * TEN_THOUSANDTH)


def longest_affordable(price: Price, money: int | None, units: int, ceiling: int) -> int:
    """The longest call, up to `ceiling` and the cut-off, that costs at most `money`.

    None means no limit. A debt counts as no money, so it still buys what is free or included.
    """
    longest = max(0, min(ceiling, price.cutoff_seconds or ceiling))
    if money is None:
        return longest
    money = max(0, money)
    if rate(price, longest, units).cost <= money:
        return longest
    if price.stretches:
        return bisect_right(range(1, longest), money, key=lambda n: rate(price, n, units).cost)
    # The largest exact amount that still rounds to `money` or less.
    budget = money // TEN_THOUSANDTH * _QUANTUM + _HALF_QUANTUM - 1
    if budget < price.minimum * 60:
        budget = 0
    budget -= price.per_call * 60
    if budget < 0:
        return 0
    billable = max(0, units) * price.unit_seconds + budget // price.per_minute
    if billable < price.first:
        return 0
    return billable - (billable - price.first) % price.step
