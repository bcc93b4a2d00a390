"""Programs that the tests need. In CI a missing one fails."""

import os
import shutil
import sys
from pathlib import Path

import pytest


def tool(name):
    if not (path := shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
