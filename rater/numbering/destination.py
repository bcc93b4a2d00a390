"""What a dialled number turns out to be."""

from enum import StrEnum

from msgspec import Struct


class CallClass(StrEnum):
    EMERGENCY = "emergency"
    FREEPHONE = "freephone"
    FIXED = "fixed"
    MOBILE = "mobile"
    SHORT_CODE = "short_code"
    SERVICE = "service"
    SHARED_COST = "shared_cost"
    PREMIUM = "premium"
    INTERNATIONAL = "international"
    SATELLITE = "satellite"


class Destination(Struct, frozen=True, gc=False):
    call_class: CallClass
    number: str
    """With `+` and the calling code, or the bare digits of a short or service code."""
    dial: str
    """What goes to the trunk."""
    country: str = ""
    follows: str = ""
    """The country whose price applies when a tariff does not list `country`."""
    mobile: bool = False
    abroad: bool = False
    range_length: int = 0
    """How many leading characters of `number` make it premium or satellite."""


BARRED_UNTIL_ALLOWED = frozenset({CallClass.PREMIUM, CallClass.SATELLITE})
