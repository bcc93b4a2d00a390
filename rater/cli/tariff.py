"""`rater tariff`."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from rater.cli.output import JsonFlag, print_fields, print_json, print_table, printable
from rater.errors import TariffError
from rater.settings import load_settings
from rater.tariff import Catalog, Tariff, TariffVersion
from rater.tariff.check import Finding, check_tariff
from rater.tariff.loader import read_tariff
from rater.tariff.schema import Rate
from rater.times import parse_time

app = typer.Typer(help="List, show and check tariffs.", no_args_is_help=True)

_MOST_PREFIXES_SHOWN = 30


def _catalog() -> Catalog:
    settings = load_settings()
    return Catalog(settings.tariff_path, settings.legal_cutoff)


@app.command("list")
def list_tariffs(as_json: JsonFlag = False) -> None:
    """List the shipped tariffs and your own."""
    catalog = _catalog()
    tariffs, failed = [], False
    for id in catalog.ids():
        try:
            tariffs.append(catalog.get(id))
        except TariffError as error:
            typer.echo(printable(error), err=True)
            failed = True
    if as_json:
        for tariff in tariffs:
            print_json(_summary(tariff))
    else:
        rows = [(t.id, t.name, _basis(t), t.versions[0].terms.valid_from) for t in tariffs]
        print_table(["id", "name", "prices", "since"], rows)
    raise typer.Exit(int(failed))


@app.command()
def show(
    id: Annotated[str, typer.Argument(help="A tariff id.")],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Show the version of this time.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show a tariff's terms and rates."""
    catalog = _catalog()
    tariff = catalog.get(id)
    now_or_first = max(time.time(), tariff.versions[0].starts_at)
    version = tariff.version_at(now_or_first if at is None else parse_time(at, tariff.timezone))
    terms = version.terms
    if as_json:
        print_json(_summary(tariff) | {"version": version.label} | msgspec.to_builtins(terms))
        return
    print_fields(
        [
            ("tariff", f"{tariff.name} ({tariff.id})"),
            ("files", ", ".join(map(str, catalog.files_of(id)))),
            ("version", version.label),
            ("others", ", ".join(v.label for v in tariff.versions if v is not version)),
            ("prices", _basis(tariff)),
            ("period", f"from day {tariff.period_start_day} of each month, {tariff.timezone}"),
            *_terms(version),
        ]
    )
    print()
    rows = [
        (name, _amounts(rate), _increments(rate, terms.increments), _notes(rate), _matches(rate))
        for name, rate in terms.rates.items()
    ]
    print_table(["rate", "price", "increments", "notes", "applies to"], rows)


@app.command()
def check(
    target: Annotated[
        str | None, typer.Argument(metavar="[ID or FILE]", help="All tariffs by default.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find gaps, contradictions and illegal prices. Exits with 1 on an error."""
    catalog = _catalog()
    failed = False
    for name in catalog.ids() if target is None else [target]:
        try:
            tariff = _read(catalog, name)
            findings, first = check_tariff(tariff), tariff.versions[0].label
        except TariffError as error:
            findings, first = [Finding("error", str(error), "")], ""
        errors = sum(finding.level == "error" for finding in findings)
        warnings = sum(finding.level == "warning" for finding in findings)
        failed |= errors > 0
        if as_json:
            print_json({"tariff": printable(name), "ok": not errors, "findings": findings})
            continue
        print(printable(f"{name}: {_count(errors, 'error')}, {_count(warnings, 'warning')}"))
        for finding in findings:
            since = f" (from version {finding.version})" if finding.version != first else ""
            print(printable(f"  {finding.level}: {finding.message}{since}"))
    raise typer.Exit(int(failed))


def _read(catalog: Catalog, name: str) -> Tariff:
    if not name.lower().endswith(".toml") and "/" not in name:
        return catalog.get(name)
    path = Path(name)
    folder = path.absolute().parent
    if folder.suffix == ".d" and path.exists():
        # Such a file is no tariff by itself, so the one that it amends is checked.
        beside = Catalog(folder.parent, catalog.legal_cutoff)
        if folder.stem in beside.ids():
            return beside.get(folder.stem)
    return read_tariff(path.stem, [path], catalog.legal_cutoff)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _summary(tariff: Tariff) -> dict[str, object]:
    return {
        "id": tariff.id,
        "name": tariff.name,
        "currency": tariff.currency,
        "gross": tariff.gross,
        "vat_percent": tariff.vat_percent,
        "timezone": tariff.timezone.key,
        "period_start_day": tariff.period_start_day,
        "versions": [version.label for version in tariff.versions],
    }


def _basis(tariff: Tariff) -> str:
    return f"{tariff.currency}, {'with' if tariff.gross else 'plus'} {tariff.vat_percent} % VAT"


def _terms(version: TariffVersion) -> Iterator[tuple[str, str]]:
    terms = version.terms
    if terms.allowance.units:
        yield "allowance", f"{terms.allowance.units} units of {terms.allowance.seconds_per_unit} s"
    if terms.minimum != "0":
        yield "minimum", f"{terms.minimum} a call"
    if rule := terms.forced_disconnection or version.plan.rules.law.forced_disconnection:
        yield (
            "premium cut-off",
            f"{rule.seconds_below} s below {rule.threshold} a minute gross, "
            f"{rule.seconds_at} s at it, {rule.seconds_above} s above",
        )
    yield "always fixed", " ".join(terms.always_fixed)


def _amounts(rate: Rate) -> str:
    digits = rate.times_next_digits
    times = f" × digits {digits[0]:02d}–{digits[1]:02d}" if digits else ""
    parts = [
        rate.per_minute and f"{rate.per_minute}/min",
        rate.mobile_per_minute and f"mobile {rate.mobile_per_minute}/min",
        rate.per_call and f"{rate.per_call}/call{times}",
    ]
    return ", ".join(filter(None, parts))


def _increments(rate: Rate, default: str) -> str:
    return "" if rate.per_minute is None else rate.increments or default


def _notes(rate: Rate) -> str:
    notes = {
        "gross": rate.gross is True,
        "net": rate.gross is False,
        "allowance": rate.from_allowance,
        "estimated": rate.estimated,
        "assumed": rate.assumed,
        f"minimum {rate.minimum}": rate.minimum is not None,
        _count(len(rate.provider_prices), "provider price"): bool(rate.provider_prices),
    }
    return ", ".join(note for note, applies in notes.items() if applies)


def _matches(rate: Rate) -> str:
    names = [*rate.classes, *rate.countries, *rate.prefixes[:_MOST_PREFIXES_SHOWN]]
    if len(rate.prefixes) > _MOST_PREFIXES_SHOWN:
        names.append(f"and {len(rate.prefixes) - _MOST_PREFIXES_SHOWN:,} more prefixes")
    if rate.other_countries:
        names.append("all other countries")
    return ", ".join(names)
