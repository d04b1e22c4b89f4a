"""The pace at which a capture is played. A capture does not say when its messages arrived."""

from collections.abc import Sequence


def paced(stamps: Sequence[tuple[str, int | None]], otherwise: int) -> list[int]:
    """When to play each message, from its sender and its own time. With no times at all, they play at `otherwise`.

    They play in the file's order from the first one's time, and time passes as each sender's own clock moves on.

    >>> paced([("a", 7_200_000), ("b", 500), ("a", 7_201_000), ("b", 1500)], otherwise=0)
    [7200000, 7200000, 7201000, 7201000]
    """
    now = next((time for _, time in stamps if time is not None), otherwise)
    leads: dict[str, int] = {}
    times = []
    for sender, time in stamps:
        if time is not None:
            now = max(now, time - leads.setdefault(sender, time - now))
        times.append(now)
    return times
