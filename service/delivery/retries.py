"""When an event that a receiver did not take is tried again, and when it is given up. Time is an argument."""

from dataclasses import dataclass

from service.delivery.notification import Blame, Failure

# The shortest and longest wait, by urgency. Each is a multiple of all shorter ones, and attempts fall on multiples of
# their wait. So whenever an event is due, every more urgent one is too, and a receiver that returns hears those first.
_WAITS_MS = {1: (250, 1000), 2: (1000, 4000), 3: (4000, 8000)}
_LONGEST_REST_MS = 300_000
# Even a plain rejection is put to the receiver this often and this long, in case it was a passing fault.
_REJECTIONS, _REJECTION_MS = 3, 5000


@dataclass(frozen=True, slots=True)
class FailureHistory:
    """The failures of one event, the first of which was at `since`.

    `refused` counts the latest ones that may be the event's own fault, which began at `refused_since`.
    """

    since: int
    failures: int = 0
    refused: int = 0
    refused_since: int = 0


@dataclass(frozen=True, slots=True)
class Retry:
    """When to try an event again. With `rest_until`, the receiver has asked to be sent nothing until then."""

    history: FailureHistory
    at: int
    rest_until: int = 0


def after_failure(
    history: FailureHistory, failure: Failure, urgency: int, now: int, *, taken_at: int, give_up_ms: float
) -> Retry | None:
    """The next attempt, or None to give up. `taken_at` is when the receiver last took any event."""
    # An answer such as 404 would be the same for every event, so if others get through, this one is at fault.
    suspect = failure.blame is not Blame.RECEIVER and (failure.blame is not Blame.SETUP or taken_at > history.since)
    refused, refused_since = (
        (history.refused + 1 if suspect else 0),
        history.refused_since if history.refused else now,
    )
    patience = min(give_up_ms, _REJECTION_MS) if failure.blame is Blame.MESSAGE else give_up_ms
    if refused >= _REJECTIONS and now - refused_since >= patience:
        return None
    shortest, longest = _WAITS_MS[urgency]
    wait = min(shortest << min(history.failures, 8), longest)
    history = FailureHistory(history.since, history.failures + 1, refused, refused_since)
    if failure.retry_after_ms:
        asked = now + min(failure.retry_after_ms, _LONGEST_REST_MS)
        # If others have got through meanwhile, the request is about this event alone.
        return Retry(history, asked, 0 if taken_at > history.since else asked)
    return Retry(history, (now // wait + 1) * wait)
