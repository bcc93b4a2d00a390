"""From a dialled number and an account's terms to the ticket that prices the call."""

from contextlib import suppress
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from rater.control.core import Core
from rater.errors import NoPrice
from rater.numbering import Destination
from rater.rating import period_at
from rater.store.holds import Offer, Ticket
from rater.store.records import Cdr, Terms
from rater.tariff import Tariff, TariffVersion

# A call is priced by the version in force at its answer, which may be this far off.
_LONGEST_RINGING = 900
# A ticket must fit into Asterisk's buffers.
_LONGEST_NAME = 60


def issue_ticket(
    core: Core, tariff: Tariff, terms: Terms, destination: Destination, now: float
) -> Ticket:
    version = tariff.version_at(now)
    offers = [_offer(version, destination)]
    if version.ends_at < now + _LONGEST_RINGING:
        with suppress(NoPrice):
            offers.append(_offer(tariff.version_at(version.ends_at), destination))
    ceiling, reason = terms.max_call_seconds or core.settings.max_call_seconds, "max_duration"
    for offer in offers:
        if offer.price.cutoff_seconds and offer.price.cutoff_seconds <= ceiling:
            ceiling, reason = offer.price.cutoff_seconds, "premium_cutoff"
    return Ticket(
        tariff.id,
        tariff.currency,
        tariff.gross,
        tariff.vat_percent,
        tariff.timezone.key,
        tariff.period_start_day,
        destination.call_class.value,
        destination.number,
        destination.dial,
        destination.country,
        tuple(offers),
        ceiling,
        reason,
    )


def _offer(version: TariffVersion, destination: Destination) -> Offer:
    price = version.price_for(destination)
    if len(price.rule) + len(price.zone) > _LONGEST_NAME:
        price = replace(price, rule=price.rule[:_LONGEST_NAME], zone=price.zone[:_LONGEST_NAME])
    return Offer(version.starts_at, version.label, version.allowance_units, price)


def period_of(ticket: Ticket, moment: float) -> str:
    return period_at(moment, ZoneInfo(ticket.timezone), ticket.period_start_day).name


def note_destination(cdr: Cdr, destination: Destination) -> None:
    cdr.number = destination.number
    cdr.call_class = destination.call_class.value
    cdr.country = destination.country


def note_tariff(cdr: Cdr, tariff: Tariff, moment: float) -> None:
    cdr.tariff, cdr.currency = tariff.id, tariff.currency
    cdr.gross, cdr.vat_percent = tariff.gross, tariff.vat_percent
    cdr.period = period_at(moment, tariff.timezone, tariff.period_start_day).name


def note_ticket(cdr: Cdr, ticket: Ticket, moment: float) -> None:
    offer = ticket.offer_at(moment)
    cdr.number, cdr.call_class, cdr.country = ticket.number, ticket.call_class, ticket.country
    cdr.tariff, cdr.currency = ticket.tariff, ticket.currency
    cdr.gross, cdr.vat_percent = ticket.gross, ticket.vat_percent
    cdr.tariff_version, cdr.price, cdr.period = (
        offer.version,
        offer.price,
        period_of(ticket, moment),
    )
