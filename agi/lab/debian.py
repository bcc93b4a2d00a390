"""Unpacks Debian packages, with all that they need, into a private folder."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from agi.lab.waiting import LabError

_KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")
_STEP_SECONDS = 600


def unpacked(tree: Path, suite: str, packages: Sequence[str]) -> Path:
    """`tree`, fetched first if it is missing. It appears whole or not at all."""
    if tree.is_dir():
        return tree
    try:
        tree.parent.mkdir(parents=True, exist_ok=True)
        with tree.with_name(f"{tree.name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not tree.is_dir():
                print(f"Fetching {packages[0]} from Debian {suite} into {tree}", file=sys.stderr)
                _fetch(tree, suite, packages, lock.fileno())
    except OSError as error:
        raise LabError(f"cannot fetch {packages[0]} into {tree}: {error}") from error
    return tree


def command_in(tree: Path, program: str) -> list[str]:
    """Runs a program with the tree's own loader and libraries, not the system's."""
    loaders = [*tree.glob("usr/lib/*/ld-linux*.so.*"), *tree.glob("lib/*/ld-linux*.so.*")]
    if not loaders or not (tree / program).exists():
        raise LabError(f"{tree} is incomplete; remove it to have it fetched again")
    triplet = loaders[0].parent.name
    folders = [tree / "usr/lib" / triplet, tree / "lib" / triplet, tree / "usr/lib"]
    return [str(loaders[0]), "--library-path", ":".join(map(str, folders)), str(tree / program)]


def _fetch(tree: Path, suite: str, packages: Sequence[str], lock: int) -> None:
    if not (shutil.which("apt-get") and _KEYRING.exists()):
        raise LabError(
            f"install {packages[0]}: fetching it takes Debian's apt and debian-archive-keyring"
        )
    scratch = tree.with_name(f"{tree.name}.partial")
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        apt = _private_apt(scratch, suite)
        _run([*apt, "update"], lock)
        _run([*apt, "install", "--download-only", "--no-install-recommends", *packages], lock)
        for package in sorted(scratch.glob("cache/archives/*.deb")):
            _run(["dpkg-deb", "-x", str(package), str(scratch / "root")], lock)
        (scratch / "root").rename(tree)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _private_apt(scratch: Path, suite: str) -> list[str]:
    for folder in ("lists/partial", "cache/archives/partial", "empty"):
        (scratch / folder).mkdir(parents=True)
    (scratch / "sources.list").write_text(f"deb [signed-by={_KEYRING}] {_mirror()} {suite} main\n")
    # With nothing installed, apt brings the C library too.
    (scratch / "status").touch()
    # The system's hooks would act on the system's caches.
    (scratch / "apt.conf").write_text(
        "".join(
            f"#clear APT::Update::{hook};\n"
            for hook in ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
        )
    )
    options = {
        "Dir::Etc::SourceList": scratch / "sources.list",
        "Dir::Etc::SourceParts": scratch / "empty",
        "Dir::State::Lists": scratch / "lists",
        "Dir::State::Status": scratch / "status",
        "Dir::State::extended_states": scratch / "extended_states",
        "Dir::Cache": scratch / "cache",
        "Acquire::Retries": 3,
        "APT::Update::Error-Mode": "any",
    }
    settings = [f"-o{name}={value}" for name, value in options.items()]
    return ["apt-get", "-qq", "-c", str(scratch / "apt.conf"), *settings]


def _mirror() -> str:
    listing = _run(["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"])
    for address in listing.split():
        if re.search(r"(/debian/?|debian\.list/?)$", address):
            return address
    raise LabError("apt's sources name no Debian mirror; install Asterisk and SIPp yourself")


def _run(command: Sequence[str], *lock: int) -> str:
    """The command inherits the lock, so nobody starts over while an orphan is still writing."""
    done = subprocess.run(
        ["timeout", "--foreground", str(_STEP_SECONDS), *command],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env={**os.environ, "LC_ALL": "C"},
        pass_fds=lock,
    )
    if done.returncode:
        # A mirror's address can hold a password.
        complaint = re.sub(r"://[^/\s]+", "://MIRROR", done.stderr.strip())[-600:]
        raise LabError(f"{command[0]} failed: {complaint or 'it took too long'}")
    return done.stdout
