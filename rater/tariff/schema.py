"""The keys of a tariff file."""

from datetime import date
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta

from rater.errors import RaterError
from rater.numbering import CallClass
from rater.numbering.schema import ForcedDisconnection, Section

FORMAT = 1

Key = tuple[str, ...]
_Section = TypeVar("_Section", bound=Section)


class BadKey(RaterError):
    """A fault at one key. The loader adds the name of the file that set it."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(f"{'.'.join(key)}: {cause}" if key else cause)
        self.key = key


class Header(Section, frozen=True):
    """What no later version can change."""

    format: int
    name: Annotated[str, Meta(min_length=1)]
    currency: str
    gross: bool
    vat_percent: Annotated[int, Meta(ge=0, le=100)]
    timezone: str
    period_start_day: Annotated[int, Meta(ge=1, le=28)] = 1
    numbering_plan: str = "at"


# Sections omit their defaults when encoded, so a new key leaves every version's label as it is.
class Rate(Section, frozen=True, omit_defaults=True):
    zone: str = ""
    prefixes: tuple[str, ...] = ()
    countries: tuple[str, ...] = ()
    other_countries: bool = False
    classes: tuple[CallClass, ...] = ()
    per_minute: str | None = None
    mobile_per_minute: str | None = None
    per_call: str | None = None
    times_next_digits: tuple[int, int] | None = None
    provider_prices: dict[str, str] = msgspec.field(default_factory=dict)
    gross: bool | None = None
    increments: str | None = None
    minimum: str | None = None
    from_allowance: bool = False
    estimated: bool = False
    assumed: bool = False


class Allowance(Section, frozen=True, omit_defaults=True):
    units: Annotated[int, Meta(ge=0, le=10**9)] = 0
    seconds_per_unit: Annotated[int, Meta(ge=1, le=3600)] = 60


class Terms(Section, frozen=True, omit_defaults=True):
    """One dated version."""

    valid_from: date
    rates: dict[str, Rate]
    increments: str = "60/60"
    minimum: str = "0"
    allowance: Allowance = Allowance()
    service_codes: tuple[str, ...] = ()
    always_fixed: tuple[str, ...] = ()
    forced_disconnection: ForcedDisconnection | None = None
    rulings: dict[str, str] = msgspec.field(default_factory=dict)


def convert(values: Any, section: type[_Section], key: Key = ()) -> _Section:
    try:
        return msgspec.convert(values, section)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        key += tuple(part.partition("[")[0] for part in place.rstrip("`").split(".")[1:])
        if cause.startswith("Object contains unknown field"):
            raise BadKey((*key, cause.split("`")[1]), "there is no such key") from None
        if cause.startswith("Object missing required field"):
            raise BadKey((*key, cause.split("`")[1]), "this key is missing") from None
        if cause.startswith("Expected `str") and cause.endswith(("`float`", "`int`")):
            cause = 'write it in quotes, like "0.15"'
        elif cause.startswith("Invalid enum value"):
            cause = f"{cause.split(maxsplit=3)[3]} is none of {', '.join(CallClass)}"
        elif key[-1:] == ("valid_from",):
            cause = "write a date, like 2026-11-01"
        raise BadKey(key, cause[0].lower() + cause[1:].replace(" | null", "")) from None


def read_terms(values: dict[str, Any]) -> Terms:
    rates = values.get("rates")
    if isinstance(rates, dict):
        # One by one, since msgspec would not name the rate at fault.
        kept = {name: rate for name, rate in rates.items() if rate is not False}
        values = values | {"rates": {n: convert(r, Rate, ("rates", n)) for n, r in kept.items()}}
    return convert(values, Terms)
