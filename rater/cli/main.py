"""The `rater` entry point."""

import typer

from rater.cli import (
    calls,
    cdr,
    export,
    fair_use,
    fee,
    imports,
    invoice,
    master,
    operations,
    quote,
    redis,
    rerate,
    subscriber,
    tariff,
    tariff_import,
    usage,
)
from rater.cli.output import run_app

app = typer.Typer(
    help="Prices, accounts and call records for Asterisk.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
subscriber.app.command("import")(imports.subscribers)
tariff.app.command("import-premium")(imports.premium)
tariff.app.command("import-on-net")(imports.on_net)
tariff.app.command("import-roaming-zones")(imports.roaming_zones)
cdr.app.command()(export.export)
app.command()(quote.quote)
tariff.app.add_typer(tariff_import.app)
app.add_typer(tariff.app, name="tariff")
app.add_typer(subscriber.app, name="subscriber")
cdr.app.command()(master.rate)
app.add_typer(cdr.app, name="cdr")
app.command()(master.compare)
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
