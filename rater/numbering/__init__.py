"""Dialled digits to a destination: class, country, fixed or mobile."""

from rater.numbering.destination import CallClass, Destination
from rater.numbering.plan import Plan, load_plan
from rater.numbering.world import followed_country, known_countries, prepare_world

__all__ = [
    "CallClass",
    "Destination",
    "Plan",
    "followed_country",
    "known_countries",
    "load_plan",
    "prepare_world",
]
