"""The rater as commands open it."""

import getpass
import os

from rater.control.rater import Rater
from rater.settings import load_settings


def open_rater() -> Rater:
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    return Rater(load_settings(), actor=f"cli:{user}")
