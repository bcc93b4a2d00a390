"""The way to Redis for code that must run both in the server's event loop and without one."""

from collections.abc import Coroutine, Sequence
from hashlib import sha1
from pathlib import Path
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
Argument = str | bytes | int | float


class Script:
    def __init__(self, *names: str) -> None:
        folder = Path(__file__).with_name("lua")
        self.source = b"".join((folder / f"{name}.lua").read_bytes() for name in names)
        self.sha = sha1(self.source, usedforsecurity=False).hexdigest()

    def command(
        self, keys: Sequence[str], arguments: Sequence[Argument], *, loaded: bool = True
    ) -> tuple[Argument, ...]:
        head = ("EVALSHA", self.sha) if loaded else ("EVAL", self.source)
        return (*head, len(keys), *keys, *arguments)


class Link(Protocol):
    async def run(self, script: Script, keys: Sequence[str], arguments: Sequence[Argument]) -> Any:
        """The script's result, or StoreUnavailable. Never waits without a deadline."""


def complete(work: Coroutine[Any, Any, T]) -> T:
    """Runs a use case whose link blocks. It never suspends, so no event loop is needed."""
    try:
        work.send(None)
    except StopIteration as finished:
        result: T = finished.value
        return result
    work.close()
    raise RuntimeError("complete() needs a blocking link")
