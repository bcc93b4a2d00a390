"""`rater cdr`."""

from collections.abc import Iterable
from typing import Annotated

import typer

from rater.cli.output import JsonFlag, print_fields, print_json, print_table, printable
from rater.cli.session import open_rater
from rater.control.explain import explain_cdr
from rater.errors import NotFound
from rater.money import format_money
from rater.store.records import Cdr
from rater.times import format_time

app = typer.Typer(help="Rated call records.", no_args_is_help=True)


def print_cdrs(cdrs: Iterable[Cdr]) -> None:
    print_table(
        [
            *("start (UTC)", "subscriber", "dialled", "class", "outcome", "reason"),
            *(">s", ">billed", ">units", ">cost", "flags"),
        ],
        (
            [
                format_time(cdr.started_at)[:19].replace("T", " "),
                *(cdr.subscriber, cdr.dialled, cdr.call_class, cdr.outcome, cdr.reason),
                *(cdr.seconds, cdr.billed_seconds, cdr.allowance_used or ""),
                format_money(cdr.cost),
                " ".join(cdr.flags if cdr.gross else ("net", *cdr.flags)),
            ]
            for cdr in cdrs
        ),
    )


@app.command("list")
def list_cdrs(
    subscriber: Annotated[str | None, typer.Option(metavar="ID", help="Only this one's.")] = None,
    all_revisions: Annotated[
        bool, typer.Option("--all-revisions", help="Also CDRs that a later one corrects.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """List CDRs, oldest first."""
    with open_rater() as rater:
        cdrs = rater.ledger.cdrs(subscriber and printable(subscriber), all_revisions)
        if not json:
            print_cdrs(cdrs)
            return
        for cdr in cdrs:
            print_json(cdr.to_dict())


@app.command()
def show(call_id: str, json: JsonFlag = False) -> None:
    """Explain why a call cost what it did, or why it was refused."""
    with open_rater() as rater:
        rater.ledger.drain()
        entries = rater.ledger.archive.revisions(printable(call_id))
    cdr = entries[-1].cdr if entries else None
    if cdr is None:
        raise NotFound(f"no CDR has the id {printable(call_id)}; `rater cdr list --json` has ids")
    if json:
        print_json(cdr.to_dict() | {"explanation": explain_cdr(cdr)})
        return
    print_fields((cdr.to_dict() | {"flags": " ".join(cdr.flags)}).items())
    print("", *map(printable, explain_cdr(cdr)), sep="\n")
