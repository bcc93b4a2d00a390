"""An AGI script as one would first write it: it imports the usual libraries and sets a variable."""

import io

import phonenumbers  # noqa: F401
import redis  # noqa: F401
import structlog  # noqa: F401
from asterisk.agi import AGI

AGI(stderr=io.StringIO()).set_variable("RESULT", "1")
