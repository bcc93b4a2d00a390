"""Tariffs: the model, the TOML format, and the catalog of shipped and own files."""

from rater.tariff.catalog import Catalog
from rater.tariff.extras import DataAllowance, FairUse, Fee
from rater.tariff.model import Tariff, TariffVersion
from rater.tariff.price import Price

__all__ = ["Catalog", "DataAllowance", "FairUse", "Fee", "Price", "Tariff", "TariffVersion"]
