"""All that is needed to rate one call or message."""

from msgspec import Struct
from msgspec.structs import replace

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
    is_message: bool = False
    """Parts stand for seconds, so `per_minute` is the price of 60 parts."""


EMERGENCY_PRICE = Price("emergency", "Emergency")
EMERGENCY_MESSAGE_PRICE = replace(EMERGENCY_PRICE, is_message=True)
INCOMING_PRICE = Price("incoming", "Incoming")


def message_price(
    rule: str, zone: str, per_part: int, pooled: bool = False, flags: tuple[str, ...] = ()
) -> Price:
    unit = int(pooled and per_part > 0)
    return Price(rule, zone, per_part * 60, unit_seconds=unit, flags=flags, is_message=True)


def assumed(price: Price) -> Price:
    return price if ASSUMED in price.flags else replace(price, flags=(*price.flags, ASSUMED))
