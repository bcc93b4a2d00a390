"""Many calls from one SIPp, and a check of their CDRs against the trunk's own record."""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from agi.lab.lab import PHONES_CONTEXT, Lab
from agi.lab.phone import uri_user
from agi.lab.ports import HOST
from agi.lab.process import Part
from agi.lab.programs import find_sipp
from agi.lab.sipp import sipp_command, write_scenario
from agi.lab.trunk import TrunkCall
from agi.lab.waiting import PATIENCE_SECONDS, LabError
from rater.settings import MAX_CALL_SECONDS
from rater.store.records import Cdr

MAX_CALLS = 1_000_000
MAX_RATE = 10_000
_POLL_SECONDS = 0.1
# The trunk may get a number in another form than was dialled, but its end stays.
_MATCHED_DIGITS = 7


@dataclass(frozen=True)
class LoadCall:
    subscriber: str
    number: str
    seconds: float  # from the answer until the phone hangs up


@dataclass(frozen=True)
class LoadResult:
    """The INVITE's final status. It is 0, and there are no times, if none came."""

    call: LoadCall
    status: int = 0
    invited_at: float | None = None
    setup_ms: float | None = None


def run_load(
    lab: Lab,
    calls: Sequence[LoadCall],
    rate: float,
    progress: Callable[[int], object] = lambda done: None,
    *,
    context: str = PHONES_CONTEXT,
    sip_port: int | None = None,
) -> list[LoadResult]:
    """Starts `rate` calls a second, and returns in their order once the phones have hung up.

    `progress` is told ten times a second how many calls have their final status. With the trunk's
    `sip_port` the calls go past Asterisk, which shows what the generator itself can do.
    """
    _check(calls, rate)
    folder = Path(tempfile.mkdtemp(prefix="load-", dir=lab.folder))
    endpoints = lab.asterisk.endpoints([call.subscriber for call in calls], context)
    _write_injection(folder / "calls.csv", calls, endpoints)
    record = folder / "record"
    record.touch()
    port = lab.ports.take()
    program = find_sipp(lab.settings.cache_path / "lab")
    command = sipp_command(program, write_scenario("load", folder / "load.xml"), port, {})
    command += ["-inf", str(folder / "calls.csv"), "-m", str(len(calls)), "-l", str(len(calls))]
    command += ["-r", f"{rate:f}", "-buff_size", str(4 << 20)]
    command += ["-recv_timeout", str(round(PATIENCE_SECONDS * 1000))]
    command += ["-trace_logs", "-log_file", str(record), "-log_overwrite", "false"]
    command += ["-trace_err", "-error_file", str(folder / "errors")]
    command.append(f"{HOST}:{sip_port or lab.asterisk.sip_port}")
    sipp = lab.add_part(folder.name, [os.fsdecode(word) for word in command])
    seconds = len(calls) / rate + max(call.seconds for call in calls) + 2 * PATIENCE_SECONDS
    try:
        _follow(sipp, record, seconds, progress)
    finally:
        sipp.kill()
        lab.ports.give_back(port)
    results = [LoadResult(call) for call in calls]
    for line in record.read_text().splitlines():
        index, status, *times = line.split()
        sent, sent_micro, got, got_micro = map(float, times)
        setup_ms = (got - sent) * 1e3 + (got_micro - sent_micro) / 1e3
        call = calls[int(index)]
        results[int(index)] = LoadResult(call, int(status), sent + sent_micro / 1e6, setup_ms)
    return results


def _check(calls: Sequence[LoadCall], rate: float) -> None:
    if not 1 <= len(calls) <= MAX_CALLS:
        raise LabError(f"a load has 1 to {MAX_CALLS} calls, not {len(calls)}")
    if not 0.01 <= rate <= MAX_RATE:
        raise LabError(f"the rate is 0.01 to {MAX_RATE} calls a second, not {rate:g}")
    if not all(0 <= call.seconds <= MAX_CALL_SECONDS for call in calls):
        raise LabError(f"a call talks for 0 to {MAX_CALL_SECONDS} seconds")


def _write_injection(path: Path, calls: Sequence[LoadCall], endpoints: Sequence[str]) -> None:
    with path.open("w") as file:
        file.write("SEQUENTIAL\n")
        for index, (call, endpoint) in enumerate(zip(calls, endpoints, strict=True)):
            number, caller_id = uri_user(call.number), uri_user(call.subscriber or "nobody")
            file.write(f"{endpoint};{number};{caller_id};{round(call.seconds * 1000)};{index}\n")


def _follow(sipp: Part, record: Path, seconds: float, progress: Callable[[int], object]) -> None:
    deadline, done, running = time.monotonic() + seconds, 0, True
    sipp.launch()
    with record.open("rb") as lines:
        while running:
            if time.monotonic() > deadline:
                raise sipp.failure(f"did not finish in {seconds:.0f} s")
            time.sleep(_POLL_SECONDS)
            running = sipp.running
            done += lines.read().count(b"\n")
            progress(done)
    if not done:
        raise sipp.failure("got no final response to any call")


@dataclass
class Comparison:
    answered: int = 0  # by the trunk's record
    missing: list[TrunkCall] = field(default_factory=list)
    doubled: list[Cdr] = field(default_factory=list)  # billed, with no call of its own at the trunk
    mistimed: list[tuple[TrunkCall, Cdr]] = field(default_factory=list)


def compare_with_trunk(
    trunk_calls: Iterable[TrunkCall], cdrs: Iterable[Cdr], tolerance: float = 0.5
) -> Comparison:
    """Pairs the answered calls by subscriber and number, and equal ones by their length.

    A CDR counts started seconds. Beyond that it may be off by `tolerance` seconds.
    """
    groups: dict[tuple[str, str], tuple[list[TrunkCall], list[Cdr]]] = defaultdict(lambda: ([], []))
    for call in trunk_calls:
        if call.answered:
            groups[call.caller_id, call.number[-_MATCHED_DIGITS:]][0].append(call)
    for cdr in cdrs:
        if cdr.outcome == "answered":
            groups[cdr.subscriber, (cdr.number or cdr.dialled)[-_MATCHED_DIGITS:]][1].append(cdr)
    found = Comparison()
    for carried, billed in groups.values():
        carried.sort(key=lambda call: call.seconds)
        billed.sort(key=lambda cdr: cdr.seconds)
        found.answered += len(carried)
        found.missing += carried[len(billed) :]
        found.doubled += billed[len(carried) :]
        found.mistimed += [
            (call, cdr)
            for call, cdr in zip(carried, billed, strict=False)
            if not (call.ended and -tolerance <= cdr.seconds - call.seconds <= 1 + tolerance)
        ]
    return found
