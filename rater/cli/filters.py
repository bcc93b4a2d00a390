"""The options that choose CDRs."""

import re
from enum import StrEnum
from typing import Annotated

import typer

from rater.control.rater import Rater
from rater.errors import RaterError
from rater.numbering import CallClass
from rater.store.filters import CdrFilter
from rater.times import parse_time


class Outcomes(StrEnum):
    ANSWERED = "answered"
    UNANSWERED = "unanswered"
    REFUSED = "refused"
    CHARGED = "charged"
    HELD = "held"


class Services(StrEnum):
    CALL = "call"
    INCOMING = "incoming"
    SMS = "sms"
    DATA = "data"
    PRESENCE = "presence"
    SURCHARGE = "surcharge"
    FEE = "fee"


Subscriber = Annotated[str | None, typer.Option(metavar="ID", help="Only this one's.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Started at or after this.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Started before this.")]
Class = Annotated[CallClass | None, typer.Option("--class", help="Only this class.")]
Outcome = Annotated[Outcomes | None, typer.Option(help="Only this outcome.")]
Number = Annotated[str | None, typer.Option(metavar="PREFIX", help="Only numbers that start so.")]
Service = Annotated[Services | None, typer.Option(help="Only this service.")]
Period = Annotated[
    str | None, typer.Option(metavar="YYYY-MM", help="Only the period that ends in this month.")
]
AllRevisions = Annotated[
    bool, typer.Option("--all-revisions", help="Also CDRs that a later one corrects.")
]


def cdr_filter(
    rater: Rater,
    subscriber: str | None,
    since: str | None,
    until: str | None,
    call_class: CallClass | None,
    outcome: Outcomes | None,
    number: str | None,
    all_revisions: bool,
    service: Services | None = None,
    period: str | None = None,
) -> CdrFilter:
    if period is not None and not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", period):
        raise RaterError(f"{period[:40]!r} is not a period; write it like 2026-11")
    return CdrFilter(
        subscriber=subscriber,
        since=parse_time(since, None) if since else None,
        until=parse_time(until, None) if until else None,
        service=service and service.value,
        period=period,
        call_class=call_class and call_class.value,
        outcome=outcome and outcome.value,
        number=number and rater.core.plan.normalise_prefix(number),
        all_revisions=all_revisions,
    )
