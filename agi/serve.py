"""`rater-agi serve`."""

import asyncio
import signal
import socket
from ipaddress import ip_address

import uvloop
from rater.numbering import prepare_world

from agi.server import Peers, Server
from rater.control.core import Core
from rater.control.ledger import Ledger
from rater.errors import RaterError
from rater.logs import open_log
from rater.settings import Settings, split_address
from rater.store import embedded
from rater.store.clients import AsyncLink
from rater.store.records import Mark


def serve(settings: Settings) -> None:
    listener = _listen(settings)
    prepare_world(settings.cache_path)
    if not settings.redis_url:
        embedded.start(settings)
    uvloop.run(_work(settings, listener))


def _listen(settings: Settings) -> socket.socket:
    Peers(settings.allowed_peers)
    host, port = split_address(settings.listen)
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not settings.allowed_peers and not ip_address(address[0]).is_loopback:
            raise RaterError(
                f"FastAGI has no login, so listening on {host} needs allowed_peers: the addresses"
                " of your PBXs"
            )
        return socket.create_server(address, family=family, backlog=1024)
    except OSError as error:
        raise RaterError(f"cannot listen on {settings.listen}: {error.strerror}") from error


async def _work(settings: Settings, listener: socket.socket) -> None:
    log, ledger = open_log(settings), Ledger(settings)

    async def trace(subscriber: str, entry_id: str) -> Mark | None:
        return await asyncio.to_thread(ledger.trace, subscriber, entry_id)

    server = Server(Core(settings, AsyncLink(settings), trace), log)
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    accepting = await loop.create_server(server.new_connection, sock=listener, backlog=1024)
    log.info("listening", address=settings.listen)
    await stop.wait()
    accepting.close()
    await server.drain()
