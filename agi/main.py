"""The `rater-agi` entry point. The script runs once a request, so it loads no command line."""

import sys
from itertools import takewhile

REQUESTS = ("authorize", "answer", "hangup", "message", "spooled")


def main() -> None:
    words = sys.argv[1:]
    options = list(takewhile(lambda word: word.startswith("RATER_"), words))
    rest = words[len(options) :]
    if options or (rest[0] in REQUESTS if rest else not sys.stdin.isatty()):
        from agi.script import run_script

        raise SystemExit(run_script(options, rest))

    from agi.cli import app
    from rater.cli.output import run_app

    run_app(app, "rater-agi")
