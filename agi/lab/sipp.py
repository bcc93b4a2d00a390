"""What every SIPp of the lab has in common."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

from agi.lab.ports import HOST


def write_scenario(name: str, target: Path, **numbers: int) -> Path:
    """Only whole numbers go into a scenario. Text is passed as a key, which SIPp never parses."""
    source = Path(__file__).with_name("scenarios") / f"{name}.xml"
    values = {key: f"{value:d}" for key, value in numbers.items()}
    target.write_text(Template(source.read_text()).safe_substitute(values))
    return target


def sipp_command(
    program: Sequence[str], scenario: Path, port: int, keys: Mapping[str, str | bytes]
) -> list[str | bytes]:
    """Uses four ports from `port` on: audio, SIP, video and control."""
    command: list[str | bytes] = [*program, "-sf", str(scenario), "-nostdin"]
    command += ["-i", HOST, "-mi", HOST, "-ci", HOST, "-bind_local"]
    command += ["-mp", str(port), "-p", str(sip_port(port)), "-cp", str(port + 3)]
    for name, value in keys.items():
        command += ["-key", name, value]
    return command


def sip_port(first_port: int) -> int:
    return first_port + 1
