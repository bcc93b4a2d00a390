"""A link for the AGI script, which cannot afford redis-py's import time on every call."""

import socket
from collections.abc import Sequence
from typing import Any

import hiredis

from rater.errors import StoreUnavailable
from rater.settings import Settings
from rater.store import embedded
from rater.store.address import RedisAddress
from rater.store.link import Argument, Script


class DirectLink:
    """One blocking connection to one server without TLS."""

    def __init__(self, settings: Settings, address: RedisAddress) -> None:
        self._settings = settings
        self._address = address
        self._socket: socket.socket | None = None
        self._reader = hiredis.Reader()

    @staticmethod
    def serves(settings: Settings, address: RedisAddress) -> bool:
        return address.kind == "single" and not address.tls and not settings.redis_replicas

    async def run(self, script: Script, keys: Sequence[str], arguments: Sequence[Argument]) -> Any:
        try:
            connection = self._socket or self._connect()
            try:
                return self._call(connection, *script.command(keys, arguments))
            except hiredis.ReplyError as error:
                if not str(error).startswith("NOSCRIPT"):
                    raise
            return self._call(connection, *script.command(keys, arguments, loaded=False))
        except (OSError, hiredis.HiredisError) as error:
            raise StoreUnavailable(f"Redis at {self._address}: {error}") from error

    def _connect(self) -> socket.socket:
        address = self._address
        timeout = self._settings.redis_timeout
        if not self._settings.redis_url and not embedded.is_running(self._settings):
            embedded.start(self._settings, timeout)
        if address.socket_path:
            connection = socket.socket(socket.AF_UNIX)
            connection.settimeout(timeout)
            connection.connect(address.socket_path)
        else:
            connection = socket.create_connection(address.hosts[0], timeout)
        for command in address.greeting():
            self._call(connection, *command)
        self._socket = connection
        return connection

    def _call(self, connection: socket.socket, *command: Argument) -> Any:
        connection.sendall(hiredis.pack_command(command))  # type: ignore[arg-type]
        while (reply := self._reader.gets()) is False:
            if not (data := connection.recv(65536)):
                raise ConnectionError("connection closed")
            self._reader.feed(data)
        if isinstance(reply, hiredis.ReplyError):
            raise reply
        return reply
