"""Loopback ports that no other lab will take, even while the part that uses one is down."""

import itertools
import socket
from pathlib import Path

from agi.lab.waiting import LabError

HOST = "127.0.0.1"
# All labs share these: Asterisk skips an RTP port that is in use.
RTP_PORTS = range(10_000, 20_000)

_BLOCK_SIZE = 500
# Below the range from which Linux numbers outgoing connections.
_BLOCK_STARTS = range(20_000, 32_000, _BLOCK_SIZE)


class PortBlock:
    """A lab owns a block for as long as it holds the block's first port."""

    def __init__(self) -> None:
        for start in _BLOCK_STARTS:
            if claim := _bound(socket.SOCK_DGRAM, start):
                self._claim = claim
                self._candidates = itertools.cycle(range(start + 4, start + _BLOCK_SIZE, 4))
                self._taken: set[int] = set()
                return
        raise LabError(f"no free ports: {len(_BLOCK_STARTS)} labs seem to be running already")

    def take(self) -> int:
        """The first of four free ports in a row, as many as one SIPp needs."""
        for port in itertools.islice(self._candidates, _BLOCK_SIZE // 4):
            if port not in self._taken and all(_is_free(port + step) for step in range(4)):
                self._taken.add(port)
                return port
        raise LabError("no free ports: too many phones are in a call at once")

    def give_back(self, port: int) -> None:
        self._taken.discard(port)

    def close(self) -> None:
        self._claim.close()


def accepts_tcp(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, port)) == 0


def listens_on_udp(port: int) -> bool:
    # Trying to bind could take the port from the process that is about to.
    rows = Path("/proc/net/udp").read_text().splitlines()[1:]
    return any(row.split()[1].endswith(f":{port:04X}") for row in rows)


def _bound(kind: socket.SocketKind, port: int) -> socket.socket | None:
    holder = socket.socket(type=kind)
    try:
        holder.bind((HOST, port))
    except OSError:
        holder.close()
        return None
    return holder


def _is_free(port: int) -> bool:
    for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM):
        if not (holder := _bound(kind, port)):
            return False
        holder.close()
    return True
