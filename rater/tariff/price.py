"""All that is needed to rate one call."""

from msgspec import Struct

ESTIMATED = "estimated"
ASSUMED = "assumed"


class Price(Struct, frozen=True, array_like=True, gc=False):
    """Amounts are millionths. Stored with running calls: only append fields, with defaults."""

    rule: str
    zone: str
    per_minute: int = 0
    per_call: int = 0
    first: int = 1
    step: int = 1
    minimum: int = 0
    unit_seconds: int = 0
    """What one unit of the allowance buys; 0 if the allowance does not cover the call."""
    cutoff_seconds: int | None = None
    flags: tuple[str, ...] = ()


EMERGENCY_PRICE = Price("emergency", "Emergency")
