"""Reads a tariff from its file, the files laid over it and the tariff that it extends."""

import math
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from rater.errors import RaterError
from rater.numbering import Plan, load_plan
from rater.tariff.layers import Generation, Merged, Table, located, merged_on, read_generations
from rater.tariff.model import Tariff
from rater.tariff.schema import FORMAT, BadKey, Header, Terms, convert, read_terms
from rater.tariff.version import Builder
from rater.textfile import read_toml


def read_tariff(
    tariff_id: str,
    paths: Sequence[Path],
    files_of: Callable[[str], list[Path]],
    legal_cutoff: bool = False,
    read: Callable[[Path], Table] = read_toml,
) -> Tariff:
    """The first path is the tariff, and the others are merged over it in order.

    `files_of` finds the files of a tariff that it extends.
    """
    generations = read_generations(paths, read, files_of)
    try:
        header, plan, timezone = _read_header(generations)
    except BadKey as error:
        raise located(error, merged_on(generations, date.min).layers) from None
    days = _first_days(generations)
    edges = [datetime.combine(day, time(), timezone).timestamp() for day in days]
    builder = Builder(tariff_id, header, plan, timezone, legal_cutoff)
    versions = []
    for day, span in zip(days, zip(edges, [*edges[1:], math.inf], strict=True), strict=True):
        merged = merged_on(generations, day)
        terms = _terms(merged, merged.values | {"valid_from": day})
        try:
            versions.append(builder.build(terms, span, merged.decks, merged.deck_factor))
        except BadKey as error:
            raise located(error, merged.layers) from None
    return Tariff(
        id=tariff_id,
        name=header.name,
        currency=header.currency,
        gross=header.gross,
        vat_percent=header.vat_percent,
        timezone=timezone,
        period_start_day=header.period_start_day,
        plan=plan,
        versions=tuple(versions),
    )


def _first_days(generations: Sequence[Generation]) -> list[date]:
    """Of the versions. What the extended tariff changed before this one began is in its first."""
    first, later = date.min, set()
    for depth, generation in enumerate(generations, 1):
        merged = merged_on(generations[:depth], date.min)
        dated = {key: merged.values[key] for key in merged.values.keys() & {"valid_from"}}
        first = _terms(merged, dated | {"rates": {}}).valid_from
        for day, layer in generation.changes:
            if day <= first:
                raise located(BadKey(("valid_from",), f"must be later than {first}"), [layer])
            later.add(day)
    return [first, *sorted(day for day in later if day > first)]


def _terms(merged: Merged, values: Table) -> Terms:
    try:
        terms = read_terms({"rates": {}} | values if merged.decks else values)
        if not 1971 <= terms.valid_from.year <= 2200:
            raise BadKey(("valid_from",), "must be between 1971 and 2200")
    except BadKey as error:
        raise located(error, merged.layers) from None
    return terms


def _read_header(generations: Sequence[Generation]) -> tuple[Header, Plan, ZoneInfo]:
    fields = Header.__struct_fields__
    files = [file for generation in generations for file in generation.files]
    values = {key: file.values[key] for file in files for key in fields if key in file.values}
    for key in ("currency", "gross"):
        inherited = [file.values[key] for file in generations[0].files if key in file.values]
        if inherited and inherited[-1] != values[key]:
            raise BadKey((key,), "must be as in the tariff that this one extends")
    if values.get("format", FORMAT) != FORMAT:
        raise BadKey(("format",), f"this release reads only format = {FORMAT}, with no quotes")
    header = convert(values, Header)
    currency = header.currency
    if not (
        len(currency) == 3 and currency.isascii() and currency.isalpha() and currency.isupper()
    ):
        raise BadKey(("currency",), f"{currency[:40]!r} is not a code like EUR")
    try:
        timezone = ZoneInfo(header.timezone)
    except (KeyError, ValueError, OSError):
        cause = f"{header.timezone[:40]!r} is not a time zone like Europe/Vienna"
        raise BadKey(("timezone",), cause) from None
    name = header.numbering_plan
    if name.endswith(".toml"):
        naming = [file.path for file in files if "numbering_plan" in file.values]
        name = str(naming[-1].parent / name)
    try:
        return header, load_plan(name), timezone
    except (RaterError, ValueError) as error:
        raise BadKey(("numbering_plan",), str(error)) from None
