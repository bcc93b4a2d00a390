"""The server's process for all but requests: archiving, recovery, alerts and AMI."""

import signal
import socket
import threading
import time
from contextlib import suppress

from agi.handlers import alert_line
from agi.processes import accept_signals
from agi.watcher import Watcher
from rater.control.doctor import digests_of
from rater.control.housekeeping import Housekeeping
from rater.control.rater import Rater
from rater.control.reloading import TariffReloader
from rater.errors import RaterError
from rater.logs import open_log
from rater.settings import Settings
from rater.store.notices import Notices, ServerStatus

_INTERVAL_SECONDS = 0.5


def server_name(settings: Settings) -> str:
    return f"{socket.gethostname()}/{settings.listen}"


def keep(settings: Settings, reloader: TariffReloader) -> None:
    log, stop = open_log(settings), threading.Event()
    name = server_name(settings)

    def open_rater() -> Rater:
        rater = Rater(settings, patience=2 * settings.redis_timeout)
        rater.core.catalog = reloader.catalog
        rater.core.on_alert = lambda entry: alert_line(entry).write_to(log)
        return rater

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    signal.signal(signal.SIGHUP, lambda *_: reloader.request())
    accept_signals()

    watchers = {pbx: Watcher(open_rater(), log, pbx, name) for pbx in settings.ami}
    housekeeping = Housekeeping(open_rater(), log, name)

    def do_chores() -> None:
        while not stop.wait(_INTERVAL_SECONDS):
            housekeeping.run_once()
        housekeeping.run_once()

    threads = [threading.Thread(target=watcher.run, args=[stop]) for watcher in watchers.values()]
    threads.append(threading.Thread(target=do_chores))
    for thread in threads:
        thread.start()

    notices, digests = Notices(open_rater().ledger.live.link), digests_of(reloader.catalog)
    while not stop.is_set() and all(thread.is_alive() for thread in threads):
        if reloader.poll():
            with suppress(RaterError):  # An unreadable folder is among the reloader's errors.
                digests = digests_of(reloader.catalog)
        ami = {pbx: watcher.status for pbx, watcher in watchers.items()}
        with suppress(RaterError):
            notices.publish(ServerStatus(name, time.time(), ami, digests, reloader.errors))
        time.sleep(_INTERVAL_SECONDS)
    stop.set()
    with suppress(RaterError):
        notices.withdraw(name)
    for thread in threads:
        thread.join()
