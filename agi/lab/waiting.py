"""The lab's error, and waiting that always ends."""

import time
from collections.abc import Callable
from typing import TypeVar

from rater.errors import RaterError

T = TypeVar("T")

PATIENCE_SECONDS = 60.0


class LabError(RaterError):
    """A part of the lab is missing, failed or took too long."""


def wait_for(probe: Callable[[], T | None], what: str, seconds: float = PATIENCE_SECONDS) -> T:
    """The first true value that `probe` returns."""
    deadline = time.monotonic() + seconds
    pause = 0.005
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return found
