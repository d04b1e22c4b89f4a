"""A ward's silent trial, as the store holds it.

qw:{WARD}:trial     a hash: the JSON `record`, and for scripts `kept_from` and `keep_ms`. It goes with the trial's data
qw:{WARD}:silent    exists while the trial is on. Destinations, phones and `nobody_listening` go by this key alone
qw:{/}:trials       the wards that have had a trial, so that replicas need not ask every ward
"""

from dataclasses import dataclass, replace

import orjson

from service.store import keys
from service.store.connection import Script, Store
from service.wire import times
from service.wire.documents import Document

DAY_MS = 86_400_000
_WRITE, _LISTED = Script("trial/write"), keys.SITE + "trials"


@dataclass(frozen=True, slots=True)
class WardTrial:
    """One trial. It is `ended` once its end is in the audit log, and `ends_at` is then when it did end.

    What the ward stored from `kept_from` on outlasts the usual retention. That is the trial's start, or the start of
    an earlier trial whose data was still being kept. It `took_limits` if `monitor_limits` has ever been on.
    That earlier trial's data was promised until `earlier_kept_until`.
    """

    started_at: int
    ends_at: int
    kept_from: int
    kept_until: int
    keep_days: float
    monitor_limits: bool
    by: str
    took_limits: bool = False
    ended: bool = False
    earlier_kept_until: int = 0

    def ending_at(self, ends_at: int) -> "WardTrial":
        """This trial with another end. An earlier trial's data is never lost for this one's sake."""
        kept_until = max(ends_at + round(self.keep_days * DAY_MS), self.earlier_kept_until)
        return replace(self, ends_at=ends_at, kept_until=kept_until)

    def is_on(self, now: int) -> bool:
        return not self.ended and now < self.ends_at

    def document(self, now: int) -> Document:
        return {
            "active": self.is_on(now),
            "days": round((self.ends_at - self.started_at) / DAY_MS, 6),
            "started_at": times.text(self.started_at),
            "started_by": self.by,
            "ends_at": times.text(self.ends_at),
            "keep_days": self.keep_days,
            "kept_until": times.text(self.kept_until),
            "monitor_limits": self.monitor_limits,
        }


async def read(store: Store, ward: str) -> WardTrial | None:
    """The trial that is on, or else the last one, for as long as its data is kept."""
    record = await store.call("HGET", keys.prefix(ward) + "trial", "record")
    return WardTrial(**orjson.loads(record)) if record else None


async def write(store: Store, ward: str, before: WardTrial | None, trial: WardTrial, audit: Document, now: int) -> bool:
    """Replace the record and add the audit entry. Returns False, having done neither, if the record has changed."""
    await store.call("SADD", _LISTED, ward)
    records = orjson.dumps(before) if before else b"", orjson.dumps(trial)
    silent_ms = trial.ends_at - now if trial.is_on(now) else 0
    kept = trial.kept_from, trial.kept_until - trial.kept_from, max(trial.kept_until - now, 1)
    return bool(await store.run(_WRITE, ward, *records, orjson.dumps(audit), silent_ms, *kept))


async def wards(store: Store) -> set[str]:
    """The wards that have ever had a trial."""
    return {ward.decode() for ward in await store.call("SMEMBERS", _LISTED)}
