"""Finds calls whose end was never reported."""

import time
from collections.abc import Iterable

from rater.control.rater import Rater
from rater.control.running import settle_lost
from rater.store.holds import RunningCall
from rater.store.link import complete
from rater.store.notices import Notices
from rater.store.records import Cdr


class Recovery:
    """A call counts as lost only after it has looked so for the grace time, with Redis up.

    After an outage the true records are on their way from the spool. Freeing their holds first
    would let other calls spend the money.
    """

    def __init__(self, rater: Rater) -> None:
        self._rater = rater
        self._notices = Notices(rater.ledger.live.link)
        self.suspects: dict[str, float] = {}

    def sweep(self, calls: Iterable[RunningCall]) -> list[Cdr]:
        """`calls` are all that look lost now."""
        now, suspects = time.time(), {call.hold.call_id: call for call in calls}
        self.suspects = {call_id: self.suspects.get(call_id, now) for call_id in suspects}
        grace = self._rater.settings.grace_seconds
        lost = [
            suspects[call_id] for call_id, since in self.suspects.items() if now - since >= grace
        ]
        if not lost or self._notices.spool_backlog():
            return []
        settled = (complete(settle_lost(self._rater.core, call, now)) for call in lost)
        return [cdr for cdr in settled if cdr]

    def reset(self) -> None:
        self.suspects = {}
