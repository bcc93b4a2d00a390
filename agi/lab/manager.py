"""The lab's own way into its Asterisk, over AMI."""

from contextlib import closing
from dataclasses import dataclass

from agi.ami import Ami, Message
from agi.lab.ports import HOST
from agi.lab.waiting import PATIENCE_SECONDS, LabError
from rater.errors import RaterError


@dataclass(frozen=True)
class Manager:
    port: int
    username: str
    secret: str

    def command(self, line: str) -> str:
        response = self._ask({"Action": "Command", "Command": line})
        return "\n".join(value for name, value in response if name == "Output")

    def variable(self, channel: str, name: str) -> str:
        """With no channel, a global variable."""
        return dict(self._ask({"Action": "Getvar", "Channel": channel, "Variable": name}))["Value"]

    def _ask(self, action: dict[str, str]) -> Message:
        try:
            with closing(Ami(HOST, self.port, self.username, self.secret, PATIENCE_SECONDS)) as ami:
                return ami.send(action)[0]
        except RaterError as error:
            raise LabError(f"Asterisk's manager: {error}") from error
