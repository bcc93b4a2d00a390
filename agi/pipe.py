"""The script's pipe to Asterisk."""

import os
import sys


def release_asterisk() -> None:
    """Asterisk goes on once the pipe closes, so the call does not wait for what follows."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
