"""The `rater-agi` command line."""

from typing import Annotated

import typer
from msgspec.structs import replace

from agi.dialplan import render_dialplan
from agi.lab.cli import app as lab_app
from rater.errors import RaterError
from rater.settings import load_settings

app = typer.Typer(
    help="callrater's side towards Asterisk. Run by Asterisk, this is the AGI script.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(lab_app, name="lab")


@app.command()
def serve(
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Default: 127.0.0.1:4573.")
    ] = None,
    allow_peer: Annotated[
        list[str] | None, typer.Option(metavar="NETWORK", help="A PBX on another host. May repeat.")
    ] = None,
) -> None:
    """Run the FastAGI server."""
    from agi.serve import serve

    settings = load_settings()
    peers = settings.allowed_peers + tuple(allow_peer or ())
    serve(replace(settings, listen=listen or settings.listen, allowed_peers=peers))


@app.command()
def dialplan(
    server: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST:PORT", help="The FastAGI server. Default: the `listen` setting."
        ),
    ] = None,
    script: Annotated[bool, typer.Option("--script", help="Run the AGI script instead.")] = False,
) -> None:
    """Print the dialplan file to #include."""
    if server and script:
        raise RaterError("give --server or --script, not both")
    settings = load_settings()
    print(render_dialplan(settings, () if script else server or [settings.listen]), end="")
