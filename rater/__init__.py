"""Call control and exact rating for Asterisk. Start with `load_tariff(id).quote(number)`."""

from typing import TYPE_CHECKING

from rater.errors import (
    Conflict,
    InvalidNumber,
    NoPrice,
    NotFound,
    RaterError,
    StoreUnavailable,
    TariffError,
)

if TYPE_CHECKING:
    from rater.api import Quote, Quoter, load_tariff

__all__ = [
    "Conflict",
    "InvalidNumber",
    "NoPrice",
    "NotFound",
    "Quote",
    "Quoter",
    "RaterError",
    "StoreUnavailable",
    "TariffError",
    "load_tariff",
]


def __getattr__(name: str) -> object:
    # Every import of a submodule runs this file, so the API loads only on demand.
    if name in __all__:
        from rater import api

        return getattr(api, name)
    raise AttributeError(f"module 'rater' has no attribute {name!r}")
