"""One run of `quietward replay`."""

import asyncio
import logging
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from time import monotonic

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from alarms.durations import DELAYED_MS
from service.client import ClientError
from service.offline.console import print_notes, printable
from service.offline.replay.schedule import Schedule
from service.offline.replay.senders import Sender
from service.recordings import Recording
from service.wire import times
from service.wire.errors import UsageError

_INTERRUPTED = 130
# Samples read between turns of the event loop, so that sending goes on meanwhile.
_SLICE = 200
_REMEDY = "give another --patient"


def play(recording: Recording, sender: Sender, speed: float, *, pinned: bool) -> int:
    """Returns the exit status. `pinned` times are sent as they are read."""
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    # A whole pass first, so that a fault late in the file is found before anything is sent.
    schedule = Schedule.of(((time, values) for time, values, _ in recording.sourced()), speed)
    print_notes(recording)
    player = _Player(recording, schedule, sender, pinned)
    try:
        # By samples sent, as the file is read far ahead of a slow replay.
        with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
            task = bar.add_task(escape(printable(recording.path.name)), total=schedule.count)
            asyncio.run(player.run(lambda: bar.update(task, completed=player.sent)))
    except ClientError as error:
        raise UsageError(printable(str(error))) from None
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        if player.sent:
            print(*player.summary(), sep="\n")
    return 1 if sender.totals.rejected else 0


class _Player:
    def __init__(self, recording: Recording, schedule: Schedule, sender: Sender, pinned: bool) -> None:
        self._recording, self._schedule, self._sender, self._pinned = recording, schedule, sender, pinned
        self.sent = self._shift = self._stepped_back = 0

    async def run(self, advance: Callable[[], None]) -> None:
        schedule, sender = self._schedule, self._sender
        async with sender.connected():
            began = await self._place()
            newest: dict[str | None, int] = defaultdict(lambda: schedule.first)
            for time, values, source in self._recording.sourced():
                if not values:
                    continue
                due = began + schedule.wait(time) / 1000
                if due > monotonic() or self.sent % _SLICE == 0:
                    advance()
                    await asyncio.sleep(max(due - monotonic(), 0))
                    self._check_late()
                self._stepped_back += time < newest[source]
                newest[source] = max(newest[source], time + 1)
                await sender.send(time + self._shift, values, source)
                self.sent += 1
        self._check_late()

    def summary(self) -> list[str]:
        totals, count = self._sender.totals, self._schedule.count
        sent = f"{count:,}" if self.sent == count else f"{self.sent:,} of {count:,}"
        receipts = ", ".join(f"{number:,} {outcome}" for outcome, number in asdict(totals).items())
        reasons = (f"  {number:,} x {printable(reason)}" for reason, number in self._sender.reasons.most_common())
        return [f"{sent} samples sent: {receipts}", *reasons]

    async def _place(self) -> float:
        """Choose the shift. Returns the moment at which the replay starts."""
        schedule, sender = self._schedule, self._sender
        now, began = await sender.clock_offset() + times.now(), monotonic()
        self._shift = 0 if self._pinned else schedule.shift(now)
        first, last = schedule.earliest + self._shift, schedule.latest + self._shift
        if self._shift > schedule.shift(now):
            latest = times.text(max(schedule.first + schedule.shift(now), 0))
            raise UsageError(
                f"--start: samples would be ahead of the service's clock; at this speed, the first is {latest} at most"
            )
        if first < 0:
            raise UsageError("the recording would begin before 1970; are its times in another unit (--time-unit)?")
        # With times that are pinned, a second run is a resend, which is safe.
        if not self._pinned and (newest := await sender.newest_since(first, self._recording.variables)):
            raise UsageError(
                f"this patient has samples up to {newest}, and this replay would begin at {times.text(first)}, so "
                f"it would be late, and mix with them in history; {_REMEDY}"
            )
        _tell(f"sending {schedule.count:,} samples, timed {times.text(first)} to {times.text(last)}")
        if max(now - first, now + schedule.wait(schedule.latest) - last) > DELAYED_MS:
            _tell("these times run behind the service's clock, so a low data_delayed alarm is expected")
        if first < now and not sender.tells_late:
            _tell("if this patient already has newer samples, these mix with them in history: no ACK says so")
        return began

    def _check_late(self) -> None:
        if self._sender.totals.late > self._stepped_back:
            raise UsageError(
                f"the service has newer samples of this patient, so these are late and are not judged; {_REMEDY}"
            )


def _tell(note: str) -> None:
    print(note, file=sys.stderr)
