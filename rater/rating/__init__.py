"""Pure arithmetic: increments, cost, allowance, the longest affordable call, periods."""

from rater.rating.charge import Charge, longest_affordable, rate
from rater.rating.periods import Period, period_at, period_named
from rater.rating.words import explain

__all__ = ["Charge", "Period", "explain", "longest_affordable", "period_at", "period_named", "rate"]
