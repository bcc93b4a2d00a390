"""Prices for Python programs, with no Redis and no account."""

import math
import time
from datetime import date
from decimal import Decimal
from operator import attrgetter

from msgspec import Struct

from rater.errors import RaterError
from rater.money import format_money, to_decimal
from rater.numbering import CallClass, Destination, prepare_world
from rater.rating import Charge, explain, rate
from rater.settings import load_settings
from rater.tariff import Catalog, Price, Tariff, TariffVersion
from rater.times import parse_time

_MAX_SECONDS = 10**9
_LAST_MOMENT = 7_300_000_000  # early in 2201


class Quote(Struct, frozen=True, gc=False):
    """What one call would cost. Decimals and words are worked out when asked for."""

    tariff: Tariff
    version: TariffVersion
    dialled: str
    seconds: int
    destination: Destination
    price: Price
    charge: Charge

    @property
    def call_class(self) -> CallClass:
        return self.destination.call_class

    @property
    def number(self) -> str:
        return self.destination.number

    @property
    def country(self) -> str:
        return self.destination.country

    @property
    def zone(self) -> str:
        return self.price.zone

    @property
    def rule(self) -> str:
        return self.price.rule

    @property
    def flags(self) -> tuple[str, ...]:
        return self.price.flags

    @property
    def cutoff_seconds(self) -> int | None:
        return self.price.cutoff_seconds

    @property
    def billed_seconds(self) -> int:
        return self.charge.billed_seconds

    @property
    def allowance_used(self) -> int:
        return self.charge.units

    @property
    def cost(self) -> Decimal:
        """With four decimals, net or gross as the tariff states its prices."""
        return to_decimal(self.charge.cost)

    def explain(self) -> list[str]:
        tariff, destination = self.tariff, self.destination
        facts = [self.call_class.replace("_", " "), destination.country]
        if destination.abroad and destination.mobile:
            facts.append("mobile")
        vat = f"{'include' if tariff.gross else 'exclude'} {tariff.vat_percent} % VAT"
        return [
            f"Tariff {tariff.name}, version {self.version.label}. Prices {vat}.",
            f"Number {destination.number}: {', '.join(filter(None, facts))}.",
            *explain(self.price, self.seconds, self.charge, tariff.currency),
        ]

    def to_dict(self) -> dict[str, object]:
        return {
            "tariff": self.tariff.id,
            "tariff_version": self.version.label,
            "dialled": self.dialled,
            "number": self.number,
            "class": self.call_class.value,
            "country": self.country or None,
            "mobile": self.destination.mobile,
            "zone": self.zone,
            "rule": self.rule,
            "seconds": self.seconds,
            "billed_seconds": self.billed_seconds,
            "allowance_used": self.allowance_used,
            "cost": format_money(self.charge.cost),
            "currency": self.tariff.currency,
            "gross": self.tariff.gross,
            "cutoff_seconds": self.cutoff_seconds,
            "flags": list(self.flags),
            "explanation": self.explain(),
        }

    def __repr__(self) -> str:
        return (
            f"<Quote {self.number} {self.call_class}: {self.billed_seconds} s, "
            f"{self.cost} {self.tariff.currency}>"
        )


# The JSON's name for the field, which Python reserves.
setattr(Quote, "class", property(attrgetter("call_class")))


class Quoter:
    """Prices calls on one tariff."""

    def __init__(self, tariff: Tariff) -> None:
        self.tariff = tariff

    def quote(
        self,
        number: str,
        seconds: float = 60,
        *,
        allowance: int = 0,
        at: float | date | str | None = None,
        area_code: str = "",
    ) -> Quote:
        """Raises InvalidNumber or NoPrice. A time with no offset is local to the tariff."""
        if not isinstance(number, str):
            raise RaterError("the number must be a string, or its leading zeros are lost")
        if not 0 <= seconds <= _MAX_SECONDS:
            raise RaterError(f"the seconds must be between 0 and {_MAX_SECONDS:,}")
        if not isinstance(allowance, int) or allowance < 0:
            raise RaterError("the allowance must be a whole number of units, 0 or more")
        seconds = math.ceil(seconds)
        tariff = self.tariff
        version = tariff.version_at(time.time() if at is None else self._moment(at))
        destination = version.classify(number, area_code)
        price = version.price_for(destination)
        charge = rate(price, seconds, allowance)
        return Quote(tariff, version, number, seconds, destination, price, charge)

    def _moment(self, at: float | date | str) -> float:
        if isinstance(at, date):
            at = at.isoformat()
        if isinstance(at, str):
            return parse_time(at, self.tariff.timezone)
        if not 0 <= at <= _LAST_MOMENT:
            raise RaterError(f"the time {at} is not in seconds since 1970")
        return at


def load_tariff(id: str) -> Quoter:
    """A shipped tariff, or one from the tariff folder that the settings name."""
    settings = load_settings()
    tariff = Catalog(settings.tariff_path, settings.legal_cutoff).get(id)
    prepare_world(settings.cache_path)
    return Quoter(tariff)
