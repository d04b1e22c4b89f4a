"""The lengths of time that several stages of the pipeline share, in milliseconds."""

NEVER = -(2**62)
STEP_MS = 1000
# Readings this soon after a step of the filter belong to it.
SAME_STEP_MS = 750
# Up to here a gap is one step, with jitter.
PROMPT_MS = 1499
# A signal that has been missing for this long is lost.
SILENCE_MS = 15_000
# A feed that runs this far behind makes its alarms late.
DELAYED_MS = 30_000
# The longest wait between a gateway's batches: a minute, with jitter.
BATCH_MS = 65_000
# What comes less often than every 5 minutes, with jitter, is no feed.
SLOWEST_FEED_MS = 330_000


def has_lasted(counted_ms: int, bound_ms: int, last_ms: int = STEP_MS) -> bool:
    """Whether readings that count for so long have reached a bound. The last of them counted for `last_ms`.

    A little less is enough, or jitter could put the alarm off until a reading that comes after the time is up.

    >>> [has_lasted(counted, 10_000) for counted in (9000, 9640, 10_000)]
    [False, True, True]
    """
    return counted_ms + max(last_ms // 5, PROMPT_MS - STEP_MS) >= bound_ms
