"""A loaded tariff, ready for lookups."""

from zoneinfo import ZoneInfo

from msgspec import Struct

from rater.errors import NoPrice
from rater.numbering import CallClass, Destination, Plan
from rater.tariff.price import EMERGENCY_PRICE, Price
from rater.tariff.schema import Terms
from rater.times import format_time

_EMERGENCY, _PREMIUM = CallClass.EMERGENCY, CallClass.PREMIUM
_HEAD = 3


class Prices(Struct, frozen=True, gc=False):
    """One rate's price for each kind of number that it can match."""

    fixed: Price
    mobile: Price
    premium: Price


class Overlap(Struct, frozen=True):
    """A country, prefix or class that two rates claim."""

    subject: str
    winner: str
    loser: str


class PrefixTable:
    """Longest-prefix search that tries only the lengths in use under a number's first digits."""

    __slots__ = ("_lengths", "_short_lengths", "entries")

    def __init__(self, entries: dict[str, Prices]) -> None:
        self.entries = entries
        lengths: dict[str, set[int]] = {}
        for prefix in entries:
            lengths.setdefault(prefix[:_HEAD], set()).add(len(prefix))
        short = {len(head) for head in lengths if len(head) < _HEAD}
        self._short_lengths = sorted(short, reverse=True)
        self._lengths = {head: sorted(own | short, reverse=True) for head, own in lengths.items()}

    def find(self, number: str) -> Prices | None:
        for length in self._lengths.get(number[:_HEAD], self._short_lengths):
            if (prices := self.entries.get(number[:length])) is not None:
                return prices
        return None


class TariffVersion(Struct, frozen=True, eq=False):
    tariff_id: str
    label: str
    starts_at: float
    ends_at: float
    allowance_units: int
    plan: Plan
    service_codes: frozenset[str]
    by_prefix: PrefixTable
    by_country: dict[str, Prices]
    """Every country with a price, those that follow another and the unlisted ones included."""
    by_class: dict[CallClass, Prices]
    overlaps: tuple[Overlap, ...]
    terms: Terms

    def classify(self, dialled: str, area_code: str = "") -> Destination:
        return self.plan.classify(dialled, area_code, self.service_codes)

    def price_for(self, destination: Destination) -> Price:
        call_class = destination.call_class
        if call_class is _EMERGENCY:
            return EMERGENCY_PRICE
        prices = (
            self.by_prefix.find(destination.number)
            or self.by_country.get(destination.country)
            or self.by_class.get(call_class)
        )
        if prices is None:
            kind = f"{call_class}, {destination.country}".rstrip(", ").replace("_", " ")
            raise NoPrice(f"{self.tariff_id} has no price for {destination.number} ({kind})")
        if call_class is _PREMIUM:
            return prices.premium
        return prices.mobile if destination.mobile else prices.fixed


class Tariff(Struct, frozen=True, eq=False):
    id: str
    name: str
    currency: str
    gross: bool
    vat_percent: int
    timezone: ZoneInfo
    period_start_day: int
    plan: Plan
    versions: tuple[TariffVersion, ...]

    def version_at(self, moment: float) -> TariffVersion:
        for version in self.versions:
            if version.starts_at <= moment < version.ends_at:
                return version
        first_day = self.versions[0].terms.valid_from
        raise NoPrice(
            f"{self.id} has no prices before {first_day}, so none at {format_time(moment)}"
        )
