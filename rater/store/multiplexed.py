"""The server's link to a single Redis: all requests share one connection.

redis-py's asyncio client costs more processor time than the rest of a request, and it spreads
requests over connections, which keeps Redis from writing them to disk together.
"""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import Any, cast

import hiredis

from rater.errors import StoreUnavailable
from rater.settings import Settings
from rater.store.address import RedisAddress
from rater.store.link import Argument, Script


class _Connection(asyncio.Protocol):
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._loop = asyncio.get_running_loop()
        self._reader = hiredis.Reader()
        self._waiting: deque[tuple[asyncio.Future[Any], float]] = deque()
        self._alarm: asyncio.TimerHandle | None = None
        self.failure: OSError | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def send(self, command: tuple[Argument, ...]) -> asyncio.Future[Any]:
        if self.failure:
            raise self.failure
        reply = self._loop.create_future()
        self._transport.write(hiredis.pack_command(command))  # type: ignore[arg-type]
        self._waiting.append((reply, self._loop.time() + self._timeout))
        self._alarm = self._alarm or self._loop.call_later(self._timeout, self._check_deadline)
        return reply

    def data_received(self, data: bytes) -> None:
        self._reader.feed(data)
        while (value := self._reader.gets()) is not False:
            reply, _ = self._waiting.popleft()
            if not reply.done():
                reply.set_result(value)

    def _check_deadline(self) -> None:
        """Replies come in order, so one timer for the oldest request serves them all."""
        self._alarm = None
        if not self._waiting:
            return
        if (left := self._waiting[0][1] - self._loop.time()) > 0:
            self._alarm = self._loop.call_later(left, self._check_deadline)
        else:
            self.fail(TimeoutError("no answer in time"))

    def connection_lost(self, exc: Exception | None) -> None:
        self.fail(ConnectionError("connection closed"))

    def fail(self, failure: OSError) -> None:
        self.failure = self.failure or failure
        self._transport.abort()
        while self._waiting:
            reply, _ = self._waiting.popleft()
            if not reply.done():
                reply.set_exception(self.failure)


class MultiplexedLink:
    def __init__(self, settings: Settings, address: RedisAddress) -> None:
        self._timeout = settings.redis_timeout
        self._address = address
        self._connection: _Connection | None = None
        self._connecting: asyncio.Task[_Connection] | None = None

    async def run(self, script: Script, keys: Sequence[str], arguments: Sequence[Argument]) -> Any:
        try:
            connection = self._connection
            if connection is None or connection.failure:
                self._connecting = self._connecting or asyncio.create_task(self._connect())
                connection = await asyncio.shield(self._connecting)
            reply = await connection.send(script.command(keys, arguments))
            if isinstance(reply, hiredis.ReplyError) and str(reply).startswith("NOSCRIPT"):
                reply = await connection.send(script.command(keys, arguments, loaded=False))
        except OSError as error:
            cause = str(error) or "no answer in time"
            raise StoreUnavailable(f"Redis at {self._address}: {cause}") from error
        if isinstance(reply, hiredis.ReplyError):
            if str(reply).startswith("READONLY"):
                # The name may lead to the new primary by now.
                connection.fail(ConnectionError("it has become a replica"))
            raise StoreUnavailable(f"Redis at {self._address}: {reply}")
        return reply

    async def _connect(self) -> _Connection:
        loop, address = asyncio.get_running_loop(), self._address
        connection = _Connection(self._timeout)
        try:
            async with asyncio.timeout(self._timeout):
                if address.socket_path:
                    await loop.create_unix_connection(lambda: connection, address.socket_path)
                else:
                    await loop.create_connection(lambda: connection, *address.hosts[0])
            for command in address.greeting():
                if isinstance(refusal := await connection.send(command), hiredis.ReplyError):
                    connection.fail(error := ConnectionError(str(refusal)))
                    raise error
            self._connection = connection
            return connection
        finally:
            self._connecting = None
