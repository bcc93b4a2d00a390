"""`rater quote`."""

from typing import Annotated

import typer

from rater.api import Quoter
from rater.cli.output import JsonFlag, print_json, printable
from rater.numbering import prepare_world
from rater.settings import load_settings
from rater.tariff import Catalog


def quote(
    tariff: Annotated[str, typer.Argument(help="A tariff id; see `rater tariff list`.")],
    number: Annotated[str, typer.Argument(help="The number as dialled.")],
    seconds: Annotated[int, typer.Argument(min=0, help="Talk time; 0 is unanswered.")] = 60,
    allowance: Annotated[
        int, typer.Option(min=0, metavar="UNITS", help="Units left in the allowance.")
    ] = 0,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the call is answered; now by default.")
    ] = None,
    area_code: Annotated[str, typer.Option(help="The caller's, for a local number.")] = "",
    as_json: JsonFlag = False,
) -> None:
    """Price a call and explain the price. Needs no Redis and ignores barring."""
    settings = load_settings()
    loaded = Catalog(settings.tariff_path, settings.legal_cutoff).get(tariff)
    if area_code:
        loaded.plan.check_area_code(area_code)
    # For one number, deriving its calling code is quicker than deriving them all.
    prepare_world(settings.cache_path, build=False)
    result = Quoter(loaded).quote(number, seconds, allowance=allowance, at=at, area_code=area_code)
    if as_json:
        print_json(result.to_dict())
    else:
        print("\n".join(map(printable, result.explain())))
