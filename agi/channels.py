"""The dialplan's calls as AMI shows them, and what can be done to them."""

import re
import time
from collections.abc import Mapping

from msgspec import Struct

from agi.ami import Ami, AmiError, Message

_VARIABLES = (
    *("RATER_LEG", "RATER_LEG_ANSWER", "RATER_LEG_LIMIT"),
    *("RATER_CALL_ID", "RATER_OPEN", "RATER_CLASS"),
)
_PLAIN_CHANNEL = re.compile(r"[A-Za-z0-9_.@/;:+*#-]+")


class Leg(Struct, frozen=True):
    """An answered trunk leg. Times are by the rater's clock unless they say otherwise."""

    channel: str
    answered_at_by_pbx: float
    answered_at: float
    limit: int
    limit_reason: str
    peers: tuple[str, ...]
    in_emergency: bool  # it was transferred into an emergency call

    @property
    def seconds(self) -> float:
        return time.time() - self.answered_at


class Channels:
    def __init__(self, ami: Ami, name: str) -> None:
        """Reads all channels, and tells the dialplan that they are being watched."""
        self._ami = ami
        self.legs: dict[str, Leg] = {}
        self.callers: dict[str, str] = {}
        [reply] = ami.send({"Action": "Getvar", "Variable": "STRFTIME(,,%s.%3q)"})
        try:
            pbx_time = float(dict(reply).get("Value", ""))
        except ValueError:
            raise AmiError("Asterisk did not tell its time; is func_strings loaded?") from None
        clock_offset = time.time() - pbx_time
        listing = ami.send(
            {"Action": "Setvar", "Variable": "RATER_WATCHED", "Value": f"{name}/{pbx_time:.0f}"},
            {"Action": "Status", "Variables": ",".join(_VARIABLES)},
        )
        channels = [_fields(message) for message in listing if ("Event", "Status") in message]
        bridges: dict[str, list[dict[str, str]]] = {}
        for channel in channels:
            bridges.setdefault(channel.get("BridgeID") or channel["Channel"], []).append(channel)
        for members in bridges.values():
            for channel in members:
                self._note(channel, members, clock_offset)

    def _note(self, channel: dict[str, str], members: list[dict[str, str]], offset: float) -> None:
        if channel.get("RATER_OPEN") == "1" and not _is_emergency(channel):
            self.callers[channel.get("RATER_CALL_ID", "")] = channel["Channel"]
        record = channel.get("RATER_LEG", "").split("|")
        limit, _, reason = channel.get("RATER_LEG_LIMIT", "").partition("/")
        try:
            answered_at = float(channel.get("RATER_LEG_ANSWER", ""))
            self.legs[record[1]] = Leg(
                channel["Channel"],
                answered_at,
                answered_at + offset,
                int(limit),
                reason,
                tuple(member["Channel"] for member in members if member is not channel),
                any(map(_is_emergency, members)),
            )
        except (ValueError, IndexError):
            return

    def move_deadline(self, leg: Leg, limit: int, reason: str) -> None:
        """The limit that is billed goes with the deadline, in one write."""
        self._ami.send(
            _set(leg.channel, "TIMEOUT(absolute)", f"{max(0.001, limit - leg.seconds):.3f}"),
            _set(leg.channel, "RATER_LEG_LIMIT", f"{limit}/{reason}"),
        )

    def lift_deadline(self, leg: Leg) -> None:
        if leg.limit:
            self._ami.send(
                _set(leg.channel, "TIMEOUT(absolute)", "0"),
                _set(leg.channel, "RATER_LEG_LIMIT", "0"),
            )

    def hang_up(self, channel: str, reason: str) -> None:
        if channel.startswith("/"):
            return  # Hangup would read the name as a regular expression.
        self._ami.send(
            _set(channel, "RATER_LEG_ENDED", reason),
            {"Action": "Hangup", "Channel": channel, "Cause": "16"},
        )

    def play_warning(self, leg: Leg) -> None:
        """The tone is whispered to the subscriber's side only."""
        for peer in filter(_PLAIN_CHANNEL.fullmatch, leg.peers[:1]):
            self._ami.send(
                {
                    "Action": "Originate",
                    "Channel": "Local/tone@rater-warning/n",
                    "Context": "rater-warning",
                    "Exten": "whisper",
                    "Priority": "1",
                    "Variable": f"RATER_WARNED={peer}",
                    "Async": "true",
                }
            )


def _fields(message: Message) -> dict[str, str]:
    # A caller's text can add lines. It stands after the channel's name and before the variables.
    fields = dict(reversed(message))
    for name, value in message:
        variable, _, text = value.partition("=")
        if name == "Variable" and variable in _VARIABLES:
            fields[variable] = text
    return {"Channel": ""} | fields


def _is_emergency(channel: Mapping[str, str]) -> bool:
    dialling = channel.get("RATER_CLASS") == "emergency" and channel.get("RATER_OPEN") == "1"
    return dialling or channel.get("RATER_LEG_LIMIT") == "0"


def _set(channel: str, variable: str, value: str) -> dict[str, str]:
    return {"Action": "Setvar", "Channel": channel, "Variable": variable, "Value": value}
