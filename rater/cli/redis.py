"""`rater redis`."""

import typer

from rater.errors import RaterError
from rater.settings import Settings, load_settings
from rater.store import embedded

app = typer.Typer(help="The embedded Redis, which starts when needed.", no_args_is_help=True)


def _settings() -> Settings:
    settings = load_settings()
    if settings.redis_url:
        raise RaterError("redis_url is set, so the embedded Redis is not in use")
    return settings


@app.command()
def start() -> None:
    """Start it now."""
    embedded.start(_settings())
    status()


@app.command()
def stop() -> None:
    """Stop it. Its data stays."""
    print("Stopped." if embedded.stop(_settings()) else "It was not running.")


@app.command()
def status() -> None:
    """Say whether it runs. Exits with 1 if not."""
    settings = _settings()
    running = embedded.is_running(settings)
    print(f"{'Running' if running else 'Not running'} in {settings.data_path / 'redis'}")
    raise typer.Exit(0 if running else 1)
