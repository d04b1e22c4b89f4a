"""How long to wait before trying again."""

import random


class Backoff:
    """Waits that double up to `longest`. They are jittered, so that senders who failed together do not return so."""

    def __init__(self, first: float = 0.1, longest: float = 5) -> None:
        self._first, self._longest, self._seconds = first, longest, first

    def next(self) -> float:
        seconds, self._seconds = self._seconds, min(self._seconds * 2, self._longest)
        return random.uniform(seconds / 2, seconds)

    def reset(self) -> None:
        self._seconds = self._first
