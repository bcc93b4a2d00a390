"""Finds Asterisk and SIPp, and fetches the one that is missing."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from agi.lab.debian import command_in, unpacked
from agi.lab.waiting import LabError

_SUITES = {22: "sid", 16: "bullseye"}
_ASTERISK_PACKAGES = ("asterisk", "asterisk-modules", "asterisk-core-sounds-en-gsm")


@dataclass(frozen=True)
class AsteriskProgram:
    command: list[str]
    version: int
    # An installed Asterisk knows where its modules and sounds are. An unpacked one is told.
    directories: dict[str, Path] = field(default_factory=dict)
    language: str = "en"


def find_asterisk(cache: Path, version: int | None = None) -> AsteriskProgram:
    """That version; or with none, the installed one, else 22, else 16."""
    search_path = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
    if installed := shutil.which("asterisk", path=search_path):
        program = AsteriskProgram([installed], _major_version([installed]))
        if version in (None, program.version):
            return program
    if version is not None:
        return _fetched_asterisk(cache, version)
    try:
        return _fetched_asterisk(cache, 22)
    except LabError as error:
        print(f"Using Asterisk 16, as 22 is not to be had: {error}", file=sys.stderr)
        return _fetched_asterisk(cache, 16)


def find_sipp(cache: Path) -> list[str]:
    if installed := shutil.which("sipp"):
        return [installed]
    return command_in(unpacked(cache / "sipp", "bookworm", ["sip-tester"]), "usr/bin/sipp")


def _fetched_asterisk(cache: Path, version: int) -> AsteriskProgram:
    if version not in _SUITES:
        raise LabError(f"the lab can fetch Asterisk 22 or 16, not {version}")
    tree = unpacked(cache / f"asterisk-{version}", _SUITES[version], _ASTERISK_PACKAGES)
    command = command_in(tree, "usr/sbin/asterisk")
    modules = next(tree.glob("usr/lib/*/asterisk/modules"), tree / "usr/lib/asterisk/modules")
    directories = {"astmoddir": modules, "astdatadir": tree / "usr/share/asterisk"}
    # Installing the sounds would have linked "en" to this voice.
    return AsteriskProgram(command, _major_version(command), directories, "en_US_f_Allison")


def _major_version(command: list[str]) -> int:
    try:
        done = subprocess.run([*command, "-V"], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise LabError(f"{command[-1]} does not run: {error}") from error
    if not (match := re.match(r"Asterisk \D*(\d+)", done.stdout)):
        raise LabError(f"{command[-1]} does not run: {done.stderr.strip() or done.stdout.strip()}")
    return int(match[1])
