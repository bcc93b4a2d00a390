"""`rater fair-use`."""

import time
from collections import Counter
from typing import Annotated, Any

import typer

from rater.billing.fair_use import Review, Standing, apply_fair_use
from rater.cli.output import JsonFlag, print_json, print_table, printable
from rater.cli.session import open_rater
from rater.errors import NotFound, TariffError
from rater.money import format_money
from rater.times import format_time

_UNITS = {"minutes": "seconds", "sms": "parts", "data": "bytes"}
_COLUMNS = [
    *("service", "state", "warned (UTC)", ">days at home", ">days in the EU"),
    *(">use at home", ">use in the EU", "unit"),
]


def fair_use(
    subscriber: Annotated[str | None, typer.Argument(metavar="[ID]", help="Default: all.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what is due, and book nothing.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Give the warnings and book the surcharges that are due for EU roaming. Run it daily."""
    reviewed = failed = 0
    with open_rater() as rater:
        for id_ in rater.ledger.live.subscriber_ids() if subscriber is None else [subscriber]:
            try:
                review = apply_fair_use(rater, id_, time.time(), dry_run)
            except (NotFound, TariffError) as error:
                if subscriber is not None:
                    raise
                # One account must not keep the others from their warnings.
                if isinstance(error, TariffError):
                    failed += 1
                    typer.echo(printable(f"rater: {id_}: {error}"), err=True)
                continue
            if review:
                reviewed += 1
                if json:
                    print_json(_to_dict(review))
                else:
                    _print(review, dry_run)
    if not json and not reviewed and not failed:
        print("There is no fair-use rule in the tariff of", subscriber or "any subscriber")
    raise typer.Exit(1 if failed else 0)


def _standing(standing: Standing) -> dict[str, Any]:
    figures = standing.figures
    return {
        "state": standing.state,
        "warned_at": format_time(standing.warned_at) if standing.warned_at else None,
        "home_days": figures.home_days,
        "eu_days": figures.eu_days,
        "home_use": figures.home_use,
        "eu_use": figures.eu_use,
        "unit": _UNITS[standing.service],
    }


def _to_dict(review: Review) -> dict[str, Any]:
    return {
        "subscriber": review.subscriber,
        "services": {standing.service: _standing(standing) for standing in review.standings},
        "warnings": review.warnings,
        "surcharges": [cdr.to_dict() for cdr in review.surcharges],
    }


def _print(review: Review, dry_run: bool) -> None:
    print(printable(review.subscriber))
    rows = []
    for standing in review.standings:
        state, warned_at, *figures = _standing(standing).values()
        when = warned_at and warned_at[:16].replace("T", " ")
        rows.append([standing.service, state.replace("_", " "), when, *figures])
    print_table(_COLUMNS, rows)
    for text in review.warnings:
        print(f"{'Warning due' if dry_run else 'Warning to pass on'}: {text}")
    if charged := [cdr for cdr in review.surcharges if cdr.outcome == "charged"]:
        total = f"{format_money(sum(cdr.cost for cdr in charged))} {charged[0].currency}"
        print(f"Surcharges {'due' if dry_run else 'booked'}: {len(charged)}, costing {total}.")
    held = Counter((cdr.reason, cdr.detail) for cdr in review.surcharges if cdr.outcome == "held")
    for (reason, detail), count in held.items():
        print(printable(f"Surcharges held: {count}, because {detail} ({reason})."))
    print()
