"""The load comparison: `python -m bench.load`.

Finds the highest call rate through Asterisk that each contender holds, in a fresh lab for each try.
"""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from agi.lab.lab import Lab
from agi.lab.traffic import Figures, open_accounts, parse_mix, plan_traffic, run_traffic
from agi.lab.waiting import LabError
from bench.rigs import BASELINES
from rater.cli.output import print_table, run_app

# Nothing here is refused, since a server that only says yes would have more calls to connect.
MIX = parse_mix("mobile=55,fixed=25,international=15,busy=5")
TALK_SECONDS = 0.5
P99_MS = 250
# A plain script alone takes longer than that to start, so it is given more time.
PLAIN_P99_MS = 1000
STEP = 1.05

PLAIN_DIALPLAN = f"""
[plain]
exten => _[+0-9]!,1,AGI({sys.executable},{BASELINES / "plain_script.py"})
 same => n,Dial(PJSIP/${{EXTEN}}@trunk)
 same => n,Hangup()
"""


def trial(contender: str, rate: float, seconds: float) -> Figures:
    with Lab(dialplan=PLAIN_DIALPLAN, seconds=seconds + 200) as lab:
        accounts = open_accounts(lab, 50, "befunkt-unlimited")
        if contender != "callrater":
            lab.server.stop()
        if contender == "yes":
            port = lab.server_address.rpartition(":")[2]
            command = [sys.executable, str(BASELINES / "bare_fastagi.py"), port]
            lab.add_part("yes", command, int(port)).start()
        traffic = plan_traffic(accounts, MIX, round(rate * seconds), TALK_SECONDS)
        context = {"context": "plain"} if contender == "plain" else {}
        return run_traffic(lab, traffic, rate, rated=contender == "callrater", **context)


def holds(contender: str, rate: float, seconds: float) -> bool:
    try:
        figures = trial(contender, rate, seconds)
    except LabError as error:
        print(f"{contender:>9} at {rate:5.1f}/s: {str(error).splitlines()[0]}", flush=True)
        return False
    bound = PLAIN_P99_MS if contender == "plain" else P99_MS
    held = figures.clean and figures.setup_ms["p99"] < bound and figures.rate > 0.97 * rate
    faults = figures.failed + sum(figures.faults.values())
    times = f"p50 {figures.setup_ms['p50']:.0f} ms, p99 {figures.setup_ms['p99']:.0f} ms"
    print(f"{contender:>9} at {rate:5.1f}/s: {times}, {faults} faults", flush=True)
    return held


def search(tries: dict[str, Callable[[float], bool]], start: dict[str, float]) -> dict[str, float]:
    """Climbs by half until a rate fails, then bisects to 5 %. The contenders take turns."""
    held = dict.fromkeys(tries, 0.0)
    failed: dict[str, float] = {}
    while unsettled := [n for n in tries if failed.get(n, 1e9) > max(0.5, held[n] * STEP)]:
        for name in unsettled:
            if name not in failed:
                rate = held[name] * 1.5 or start[name]
            else:
                rate = (held[name] * failed[name]) ** 0.5 or failed[name] / 2
            # One stall of a shared machine would else cap the whole search.
            (held if tries[name](rate) or tries[name](rate) else failed)[name] = rate
    return held


def main(seconds: Annotated[float, typer.Option(min=2, max=120, help="Of each try.")] = 8) -> None:
    start = {"callrater": 100.0, "yes": 100.0, "plain": 3.0}
    rates = search({name: lambda rate, n=name: holds(n, rate, seconds) for name in start}, start)
    ours = rates["callrater"]
    print_table(
        ["contender", ">calls a second", ">callrater over it", "target"],
        [
            [name, f"{rates[key]:.1f}", f"{ours / rates[key]:.2f}" if rates[key] else "-", target]
            for name, key, target in (
                ("callrater", "callrater", ""),
                ("a FastAGI that says yes", "yes", "≥ 0.85"),
                ("a plain script a call", "plain", "≥ 25"),
            )
        ],
    )


if __name__ == "__main__":
    app = typer.Typer(add_completion=False)
    app.command()(main)
    run_app(app, "bench.load")
