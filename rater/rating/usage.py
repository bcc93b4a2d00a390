"""The price of one finished use of any service."""

from collections.abc import Mapping

from msgspec import Struct

from rater.errors import RaterError
from rater.numbering import Destination
from rater.rating.charge import rate
from rater.rating.stretches import at_answer
from rater.tariff import Price, Tariff

SERVICES = ("call", "incoming", "sms", "data", "presence")

_PRESENCE = Price("presence", "")


class Usage(Struct, frozen=True):
    service: str
    at: float
    number: str = ""
    quantity: int = 0
    """Seconds, parts or bytes."""
    roaming: str = ""
    """The visited country; empty at home."""


class Rated(Struct, frozen=True):
    version: str
    destination: Destination | None
    price: Price
    billed: int
    """Seconds, parts or KB."""
    units: int
    cost: int
    counters: dict[str, int] = {}
    """KB to add to the period's `data` and `eu_data`."""
    steps: tuple[str, ...] = ()
    """The price in words, where `explain` cannot tell it from `price`."""


def rate_usage(tariff: Tariff, usage: Usage, used: Mapping[str, int], area_code: str = "") -> Rated:
    """`used` has the period's `units`, `data` and `eu_data` so far.

    Raises InvalidNumber, or NoPrice with what the operator must supply.
    """
    service = usage.service
    if service not in SERVICES:
        raise RaterError(f"{service[:40]!r} is not a service; use {', '.join(SERVICES)}")
    if usage.quantity < 0:
        raise RaterError(f"the quantity {usage.quantity} must not be negative")
    version = tariff.version_at(usage.at)
    if service == "presence":
        return Rated(version.label, None, _PRESENCE, 0, 0, 0)
    if service == "data":
        from rater.rating.data import rate_data  # The AGI script never needs it.

        visited = version.visited(usage.roaming)
        data = rate_data(version, usage.at, usage.quantity, visited, used, tariff.currency)
        return Rated(
            version.label, None, data.price, data.billed_kb, 0, data.cost, data.counters, data.steps
        )
    destination = None if service == "incoming" else version.classify(usage.number, area_code)
    price = version.price_of(service, destination, usage.roaming)
    price = at_answer(version, price, usage.at, usage.quantity)
    charge = rate(price, usage.quantity, version.allowance_units - used.get("units", 0))
    return Rated(
        version.label, destination, price, charge.billed_seconds, charge.units, charge.cost
    )
