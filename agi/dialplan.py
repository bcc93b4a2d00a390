"""The dialplan file, filled in for one installation."""

import os
import re
import shutil
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from rater.errors import RaterError
from rater.numbering import load_plan
from rater.settings import SPOOL_NAME, Settings, settings_file, split_address

_PLAIN_PATH = re.compile(r"[A-Za-z0-9_./+@ -]+")
_HOST = re.compile(r"[A-Za-z0-9_.:-]+")
_NEXT_SERVER = "\n same => n,GotoIf(${LEN(${RATER_REPLY})}?done)\n same => n,"
_SECRET = re.compile(r"://[^/]*@|password|secret")


def conf_path(name: str) -> Path:
    """A file of asterisk-conf/, which a wheel carries inside this package."""
    package = Path(__file__).parent
    installed = package / "asterisk-conf"
    return (installed if installed.is_dir() else package.parent / "asterisk-conf") / name


def render_dialplan(
    settings: Settings, servers: Sequence[str] = (), environ: Mapping[str, str] = os.environ
) -> str:
    """Servers are tried in order. With none, the dialplan runs the script."""
    plan = load_plan(settings.numbering_plan)
    targets = [_server_url(server) for server in servers] or [_script_call(settings, environ)]
    values = {
        "AGI": _NEXT_SERVER.join(f"AGI({target})" for target in targets),
        "SPOOL": settings.spool_file or "${ASTSPOOLDIR}/" + SPOOL_NAME,
        "OUTAGE_SECONDS": str(settings.outage_seconds),
        "WARNING_SOUND": settings.warning_sound,
        "RING_SECONDS": str(settings.ring_seconds),
        "ORDINARY": plan.ordinary_pattern,
        "HOME": plan.rules.calling_code,
        "NATIONAL": plan.rules.national_prefix,
        "INTERNATIONAL": plan.rules.international_prefix,
        "EMERGENCY": plan.emergency_pattern,
        "PREFIXES": plan.prefix_pattern,
        "OUTAGE_ANNOUNCEMENT": settings.announcement_for("unavailable"),
    }
    template = conf_path("rater.conf").read_text(encoding="utf-8")
    return re.sub(r"@([A-Z_]+)@", lambda name: values.get(name[1], name[0]), template)


def _server_url(server: str) -> str:
    host, port = split_address(server)
    if not _HOST.fullmatch(host):
        raise RaterError(f"{host!r} is no host name")
    place = f"[{host}]" if ":" in host else host
    return f"agi://{place}:{port}/${{ARG1}}:${{ARG2}}:${{ARG3}}:${{ARG4}}"


def _script_call(settings: Settings, environ: Mapping[str, str]) -> str:
    """Asterisk has another home and environment, so the script is told where this rater lives."""
    script = str(_script_path())
    if not _PLAIN_PATH.fullmatch(script):
        raise RaterError(f"Asterisk cannot run {script!r}; install in a plainer path")
    passed = {name: value for name, value in environ.items() if name.startswith("RATER_")}
    passed["RATER_DATA_DIR"] = str(settings.data_path)
    if settings.tariff_dir:
        passed["RATER_TARIFF_DIR"] = str(settings.tariff_path.absolute())
    if config := settings_file(environ):
        passed["RATER_CONFIG"] = str(config)
    for name, value in passed.items():
        if _SECRET.search(value) and name.endswith(("_URL", "_AMI", "_WEBHOOK")):
            raise RaterError(f"{name} holds a password, which `ps` would show; put it in the file")
    options = [f"{name}={quote(value)}" for name, value in sorted(passed.items())]
    return ",".join([script, *options, "${ARG1}", "${ARG2}", "${ARG3}", "${ARG4}"])


def _script_path() -> Path:
    folders = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    found = shutil.which("rater-agi", path=folders)
    if found is None:
        raise RaterError("rater-agi is not on the PATH, so Asterisk could not run it")
    return Path(found).absolute()
