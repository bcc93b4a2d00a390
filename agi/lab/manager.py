"""Just enough of Asterisk's manager interface (AMI) to run a console command."""

import socket
from dataclasses import dataclass
from typing import BinaryIO

from agi.lab.ports import HOST
from agi.lab.waiting import PATIENCE_SECONDS, LabError


@dataclass(frozen=True)
class Manager:
    port: int
    username: str
    secret: str

    def command(self, line: str) -> str:
        if not line.isprintable():
            raise LabError(f"{line!r} is not one line of text")
        login = f"Action: Login\r\nUsername: {self.username}\r\nSecret: {self.secret}\r\n"
        try:
            with (
                socket.create_connection((HOST, self.port), PATIENCE_SECONDS) as connection,
                connection.makefile("rb") as replies,
            ):
                connection.sendall(f"{login}Events: off\r\n\r\n".encode())
                _response(replies)
                connection.sendall(f"Action: Command\r\nCommand: {line}\r\n\r\n".encode())
                rows = _response(replies)
        except OSError as error:
            raise LabError(f"Asterisk's manager does not answer: {error}") from error
        return "\n".join(row.removeprefix("Output: ") for row in rows if row.startswith("Output: "))


def _response(replies: BinaryIO) -> list[str]:
    rows: list[str] = []
    for line in replies:
        if row := line.decode(errors="replace").rstrip("\r\n"):
            rows.append(row)
        elif "Response: Error" in rows:
            raise LabError(f"Asterisk's manager refused: {rows[-1]}")
        elif "Response: Success" in rows:
            return rows
        else:
            rows = []
    raise LabError("Asterisk's manager closed the connection")
