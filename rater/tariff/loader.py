"""Reads a tariff from its file and the files laid over it."""

import math
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from rater.errors import RaterError, TariffError
from rater.numbering import Plan, load_plan
from rater.tariff.model import Tariff
from rater.tariff.schema import FORMAT, BadKey, Header, Key, Terms, convert, read_terms
from rater.tariff.version import PricedRate, build_version
from rater.textfile import read_toml

_Table = dict[str, Any]
_Layer = tuple[str, _Table]
"""Where some keys were written, and the keys."""


def read_tariff(
    tariff_id: str,
    paths: Sequence[Path],
    legal_cutoff: bool = False,
    read: Callable[[Path], _Table] = read_toml,
) -> Tariff:
    """The first path is the tariff, and the others are merged over it in order."""
    try:
        files = [(str(path), read(path)) for path in paths]
    except RaterError as error:
        raise TariffError(str(error)) from None
    layers: list[_Layer] = []
    try:
        header, plan, timezone = _read_header(files, paths)
        changes = _dated_changes(files)
        layers += [(place, _without_header(values)) for place, values in files]
        steps = [(_read_terms(layers), len(layers))]
        for day in sorted(changes):
            layers += changes[day]
            if day <= steps[0][0].valid_from:
                raise BadKey(("valid_from",), f"must be later than {steps[0][0].valid_from}")
            steps.append((_read_terms(layers), len(layers)))
    except BadKey as error:
        raise _located(error, layers or files) from None
    edges = [datetime.combine(t.valid_from, time(), timezone).timestamp() for t, _ in steps]
    spans = zip(edges, [*edges[1:], math.inf], strict=True)
    versions = []
    priced: dict[str, PricedRate] = {}
    for (terms, depth), span in zip(steps, spans, strict=True):
        try:
            versions.append(
                build_version(tariff_id, header, terms, plan, timezone, span, legal_cutoff, priced)
            )
        except BadKey as error:
            raise _located(error, layers[:depth]) from None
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


def _read_header(files: list[_Layer], paths: Sequence[Path]) -> tuple[Header, Plan, ZoneInfo]:
    fields = Header.__struct_fields__
    values = {key: table[key] for _, table in files for key in fields if key in table}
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
        naming = [p for p, (_, t) in zip(paths, files, strict=True) if "numbering_plan" in t]
        name = str(naming[-1].parent / name)
    try:
        return header, load_plan(name), timezone
    except (RaterError, ValueError) as error:
        raise BadKey(("numbering_plan",), str(error)) from None


def _dated_changes(files: list[_Layer]) -> dict[date, list[_Layer]]:
    changes: dict[date, list[_Layer]] = {}
    for place, values in files:
        entries = values.get("versions", [])
        if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
            raise TariffError(f"{place}: versions: start each with [[versions]]")
        for number, entry in enumerate(entries, 1):
            where = f"{place}: versions[{number}]"
            if fixed := entry.keys() & Header.__struct_fields__:
                raise TariffError(f"{where}: {min(fixed)}: a later version cannot change this")
            try:
                dated = {key: entry[key] for key in entry.keys() & {"valid_from"}}
                day = read_terms(dated | {"rates": {}}).valid_from
            except BadKey as error:
                raise TariffError(f"{where}: {error}") from None
            changes.setdefault(day, []).append((where, entry))
    return changes


def _without_header(values: _Table) -> _Table:
    others = ("versions", *Header.__struct_fields__)
    return {key: value for key, value in values.items() if key not in others}


def _read_terms(layers: list[_Layer]) -> Terms:
    merged: _Table = {}
    for _, values in layers:
        merged = _merge(merged, values)
    terms = read_terms(merged)
    if not 1971 <= terms.valid_from.year <= 2200:
        raise BadKey(("valid_from",), "must be between 1971 and 2200")
    return terms


def _merge(below: _Table, above: _Table) -> _Table:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(below.get(key), dict)
        merged[key] = _merge(below[key], value) if both_tables else value
    return merged


def _located(error: BadKey, layers: list[_Layer]) -> TariffError:
    """Blames the last layer that comes closest to the key, or else the tariff's own file."""
    depth, place = 1, layers[0][0]
    for candidate, values in layers:
        if (reached := _depth(values, error.key)) >= depth:
            depth, place = reached, candidate
    return TariffError(f"{place}: {error}")


def _depth(values: Any, key: Key) -> int:
    if key and isinstance(values, dict) and key[0] in values:
        return 1 + _depth(values[key[0]], key[1:])
    return 0
