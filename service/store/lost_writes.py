"""Noticing that the store has lost writes that it had confirmed, as in a failover to a replica that lagged."""

import os
from time import monotonic

# How long the store keeps a count after its last commit. `commit.lua` has the same number.
_KEPT_SECONDS = 7 * 86_400


class CommitCounts:
    """Each ward counts this process's commits, under `name`. That count never falls, unless writes were lost."""

    def __init__(self) -> None:
        self.name = os.urandom(8).hex()
        self.lost: set[str] = set()
        self._seen: dict[str, tuple[int, float]] = {}

    def seen(self, ward: str) -> int:
        """The highest count that the store has confirmed. Take it before a call, to compare with the reply."""
        count, at = self._seen.get(ward, (0, 0.0))
        return count if monotonic() - at < _KEPT_SECONDS / 2 else 0

    def compare(self, ward: str, before: int, count: int, *, committed: bool) -> None:
        if count < before + committed:
            # Another call may have met the same loss already.
            if self.seen(ward) >= before:
                self.lost.add(ward)
                self._seen[ward] = count, monotonic()
        elif committed:
            self._seen[ward] = max(count, self.seen(ward)), monotonic()
