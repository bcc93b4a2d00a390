"""The `rater` entry point."""

import typer

from rater.cli import (
    calls,
    cdr,
    fair_use,
    fee,
    invoice,
    operations,
    quote,
    redis,
    rerate,
    subscriber,
    tariff,
    usage,
)
from rater.cli.output import run_app

app = typer.Typer(
    help="Prices, accounts and call records for Asterisk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(quote.quote)
app.add_typer(tariff.app, name="tariff")
app.add_typer(subscriber.app, name="subscriber")
app.add_typer(cdr.app, name="cdr")
app.add_typer(calls.app, name="calls")
app.add_typer(usage.app, name="usage")
app.add_typer(fee.app, name="fee")
app.command()(invoice.invoice)
app.command()(rerate.rerate)
app.command()(fair_use.fair_use)
app.add_typer(redis.app, name="redis")
for command in (operations.doctor, operations.audit, operations.backup, operations.restore):
    app.command()(command)


def main() -> None:
    run_app(app, "rater")
