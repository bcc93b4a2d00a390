"""The limit on login attempts."""

import threading
import time
from collections import deque

WINDOW_SECONDS = 300
_MOST_FOR_NAME_FROM_ADDRESS = 5
_MOST_FROM_ADDRESS = 20
_MOST_FOR_NAME = 50
_MOST_IN_ALL = 1000


class LoginThrottle:
    """An attempt counts from its start, so that many at once are not all let in."""

    def __init__(self) -> None:
        self._attempts: deque[tuple[float, str, str]] = deque()
        self._lock = threading.Lock()

    def admit(self, address: str, name: str) -> bool:
        with self._lock:
            now = time.monotonic()
            while self._attempts and self._attempts[0][0] < now - WINDOW_SECONDS:
                self._attempts.popleft()
            earlier = [(a == address, n == name) for _, a, n in self._attempts]
            if (
                earlier.count((True, True)) >= _MOST_FOR_NAME_FROM_ADDRESS
                or sum(same for same, _ in earlier) >= _MOST_FROM_ADDRESS
                or sum(same for _, same in earlier) >= _MOST_FOR_NAME
                or len(earlier) >= _MOST_IN_ALL
            ):
                return False
            self._attempts.append((now, address, name))
            return True

    def forgive(self, address: str, name: str) -> None:
        with self._lock:
            self._attempts = deque(a for a in self._attempts if a[1:] != (address, name))
