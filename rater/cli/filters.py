"""The options that choose CDRs."""

from enum import StrEnum
from typing import Annotated

import typer

from rater.control.rater import Rater
from rater.numbering import CallClass
from rater.store.filters import CdrFilter
from rater.times import parse_time


class Outcomes(StrEnum):
    ANSWERED = "answered"
    UNANSWERED = "unanswered"
    REFUSED = "refused"
    CHARGED = "charged"
    HELD = "held"


Subscriber = Annotated[str | None, typer.Option(metavar="ID", help="Only this one's.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="Started at or after this.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Started before this.")]
Class = Annotated[CallClass | None, typer.Option("--class", help="Only this class.")]
Outcome = Annotated[Outcomes | None, typer.Option(help="Only this outcome.")]
Number = Annotated[str | None, typer.Option(metavar="PREFIX", help="Only numbers that start so.")]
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
) -> CdrFilter:
    return CdrFilter(
        subscriber=subscriber,
        since=parse_time(since, None) if since else None,
        until=parse_time(until, None) if until else None,
        call_class=call_class and call_class.value,
        outcome=outcome and outcome.value,
        number=number and rater.core.plan.normalise_prefix(number),
        all_revisions=all_revisions,
    )
