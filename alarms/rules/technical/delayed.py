"""`data_delayed`: a sender whose stamps lag behind the server's clock, so that its alarms may be late."""

from collections.abc import Mapping
from typing import Any

from alarms.alarm import Finding, Priority
from alarms.timing.readings import Delay

_WORDS = {
    Priority.MEDIUM: "its readings have fallen behind, so its alarms are late",
    Priority.LOW: "either its clock is slow, or its readings and alarms are late",
}


class Delayed:
    """The delay of each sender that has one, and the server's time until which that is known."""

    __slots__ = ("_delays",)

    def __init__(self) -> None:
        self._delays: dict[str, tuple[Delay, int]] = {}

    def hear(self, sender: str, delay: Delay | None, until: int) -> None:
        if delay:
            self._delays[sender] = (delay, until)
        else:
            self._delays.pop(sender, None)

    def review(self, now: int) -> Finding | None:
        # A sender that has stopped is a matter for `no_signal`.
        delays = [delay for delay, until in self._delays.values() if now < until] if self._delays else None
        if not delays:
            return None
        priority, lag_ms = max(delays, key=lambda each: (each.priority.rank, each.lag_ms))
        return Finding(priority, value=round(lag_ms / 1000), detail=_WORDS[priority], may_lower=True)

    def save(self) -> dict[str, Any]:
        return {sender: [delay.priority.value, delay.lag_ms, until] for sender, (delay, until) in self._delays.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._delays = {sender: (Delay(Priority(name), lag), until) for sender, (name, lag, until) in state.items()}
