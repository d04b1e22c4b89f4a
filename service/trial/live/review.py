"""The review of a ward's alarms, from a queue in the store that any replica can serve.

qw:{WARD}:review    a sorted set of "PART KEY JSON", where PART is 0 for alarms on which the systems differ, and else 1
"""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import tzinfo

import orjson

from alarms import Condition
from alarms.scoring.measures import Verdict
from service.engine.core import Engine
from service.store import keys
from service.trial import chart
from service.trial.live import verdicts
from service.trial.live.readings import StoredReadings
from service.trial.review.queue import ReviewItem
from service.trial.review.screen import Given, Progress, Shown
from service.trial.summary import Signals
from service.wire import times
from service.wire.errors import Refusal

# Of each part. The order is shuffled, so these are a fair sample, and more than any reviewer gets through.
MOST_QUEUED = 10_000
_KEPT_MS = 7 * 86_400_000
_PAGE = 500


def queue_key(ward: str) -> str:
    return keys.prefix(ward) + "review"


def queue_commands(ward: str, items: Sequence[ReviewItem]) -> Iterator[Sequence[str | bytes]]:
    """The commands that put a new queue in the old one's place. They must run as one."""
    yield "DEL", queue_key(ward)
    for part in (0, 1):
        wanted = [item for item in items if (item.rang == "both") == part][:MOST_QUEUED]
        members = [b"%d %s %s" % (part, item.digest.encode(), orjson.dumps(asdict(item))) for item in wanted]
        for start in range(0, len(members), _PAGE):
            scored = (each for member in members[start : start + _PAGE] for each in (b"0", member))
            yield "ZADD", queue_key(ward), *scored
    yield "PEXPIRE", queue_key(ward), str(_KEPT_MS)


class WardReview:
    """A `Review` for one request. An alarm's key is its digest, which stays the same as the queue grows."""

    def __init__(self, engine: Engine, ward: str, reviewer: str, zone: tzinfo, given: dict[str, Given]) -> None:
        self.reviewer, self.zone, self._given = reviewer, zone, given
        self._engine, self._store, self._ward, self._key = engine, engine.store, ward, queue_key(ward)
        self.patient_shown: str | None = None

    @classmethod
    async def load(cls, engine: Engine, ward: str, reviewer: str, zone: tzinfo) -> "WardReview":
        own = (each for each in await verdicts.read(engine.store, ward) if each["reviewer"] == reviewer)
        given = {each["alarm"]: Given(Verdict(each["label"]), each["comment"]) for each in own}
        return cls(engine, ward, reviewer, zone, given)

    async def show(self, key: str) -> Shown | None:
        if (
            not (member := await self._member(key))
            or (rank := await self._store.call("ZRANK", self._key, member)) is None
        ):
            return None
        stored = orjson.loads(member.split(b" ", 2)[2])
        item = ReviewItem(**{**stored, "condition": Condition(stored["condition"])})
        site, windows = (
            self._engine.settings.site_of(self._ward),
            [(item.time - chart.AROUND_MS, item.time + chart.AROUND_MS)],
        )
        readings = await StoredReadings.load(self._store, self._ward, item.patient, site)
        trace = await asyncio.to_thread(readings.trace, windows, await readings.fetch(windows))
        if trace is None:
            raise Refusal(410, "this alarm's readings are no longer kept; open trial/review again for a new queue")
        signals, self.patient_shown = Signals(trace), item.patient
        item = await asyncio.to_thread(item.about_its_readings, signals)
        previous = await self._keys(rank - 1, rank - 1) if rank else []
        following = await self._keys(rank + 1, rank + 1)
        return Shown(
            item, signals, self._given.get(key), rank + 1, *(next(iter(each), None) for each in (previous, following))
        )

    async def give(self, item: ReviewItem, key: str, given: Given) -> None:
        verdict = {
            **asdict(item),
            "time": times.text(item.time),
            "reviewer": self.reviewer,
            "label": given.verdict,
            "comment": given.comment,
            "given_at": times.text(self._engine.clock()),
            "alarm": key,
        }
        await verdicts.add(self._store, self._ward, verdict)
        self._given[key] = given

    async def next_without_verdict(self, after: int) -> str | None:
        total = await self._store.call("ZCARD", self._key)
        for start in (*range(after, total, _PAGE), *range(0, after, _PAGE)):
            if found := next(
                (key for key in await self._keys(start, start + _PAGE - 1) if key not in self._given), None
            ):
                return found
        return None

    async def progress(self) -> Progress:
        total = await self._store.call("ZCARD", self._key)
        return Progress(len(self._given), total, next(iter(await self._keys(-1, -1)), None))

    async def _keys(self, first: int, last: int) -> list[str]:
        return [member.split(b" ")[1].decode() for member in await self._store.call("ZRANGE", self._key, first, last)]

    async def _member(self, key: str) -> bytes | None:
        for part in (0, 1) if key.isalnum() else ():
            for member in await self._store.call("ZRANGEBYLEX", self._key, f"[{part} {key} ", f"({part} {key}!"):
                return bytes(member)
        return None
