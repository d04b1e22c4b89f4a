"""Erasing a patient from a ward: from the store's keys and files, and from every replica's memory.

Nothing that is written on the way names the patient, or a digest of their id.

qw:{WARD}:erasing          the lock of the erasure that is under way
qw:{WARD}:erased           for ten minutes, so that a replica drops a patient whom the store no longer has
qw:{WARD}:erased-limits    when a patient was erased who had just had limits of their own
qw:{/}:erasures            a count by ward. When it changes, replicas forget the ward's former patients
"""

import asyncio
import os
from contextlib import suppress
from dataclasses import replace
from time import monotonic

import msgpack
import orjson

from alarms import Change, Event, Patient
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.patient import STILL_CONNECTED_MS
from service.gateways.senders import live as senders
from service.retention import files, scrubbing
from service.retention.mentions import Mentions
from service.store import commits, former_limits, keys, records
from service.store.connection import Script, StoreAway
from service.wire import times
from service.wire.documents import Document, limits_document
from service.wire.errors import Refusal

_ERASE, _COUNTS = Script("retention/erase"), keys.SITE + "erasures"
_LOCK_MS, _ERASED_MS = 120_000, 600_000
_RESET = "a patient with limits of their own has just been erased; if this is that patient, set their limits again"
_FOLLOW_SECONDS = 0.5
# Long enough for a monitor to send again, for the ends of alarms to be delivered, and for replicas to forget.
SETTLE_SECONDS = 2.5
_WAIT_SECONDS = 60
_STILL_SENDING = "this patient's monitor is still sending, which would admit them again; erase them once it has stopped"


async def erase(engine: Engine, ward: str, patient: str, by: str) -> Document:
    """Discharge a patient, and remove all that the ward holds of them. After a failure it can simply be run again."""
    store, prefix, token = engine.store, keys.prefix(ward), os.urandom(8).hex()

    async def change(commands: list[scrubbing.Command]) -> None:
        arguments = token, _LOCK_MS, keys.escape(patient), msgpack.packb(commands, use_bin_type=False)
        answer = await store.run(_ERASE, ward, *arguments)
        if answer == b"admitted":
            raise Refusal(409, f"the erasure is not complete: {_STILL_SENDING}", "patient")
        if answer != b"done":
            raise Refusal(503, "the erasure was interrupted, and is not complete; ask for it again")

    await _lock(engine, ward, token)
    try:
        mentions = Mentions(patient, is_bed=await _is_bed(engine, ward, patient))
        await _discharge(engine, ward, patient, by)
        await _note_lost_limits(engine, ward, patient)
        await _reword_alarms(engine, ward, mentions)
        await store.call("SET", prefix + "erased", token, "PX", _ERASED_MS)
        await store.call("HINCRBY", _COUNTS, ward, 1)
        await asyncio.sleep(SETTLE_SECONDS)
        scrubber = scrubbing.Scrubber(store, ward, mentions, change)
        try:
            await scrubber.run()
            await senders.erase(store, ward, patient)
        finally:
            if scrubber.removed:
                entry = {"time": times.text(engine.clock()), "by": by, "action": "erase", "patient": None}
                await store.call("XADD", prefix + "audit", "*", "entry", orjson.dumps(entry))
        # Again, since a replica may have read some of it anew meanwhile.
        await store.call("HINCRBY", _COUNTS, ward, 1)
        await asyncio.sleep(2 * _FOLLOW_SECONDS)
    finally:
        with suppress(StoreAway):
            if await store.call("GET", prefix + "erasing") == token.encode():
                await store.call("DEL", prefix + "erasing")
    # Even if nothing was found, as an earlier attempt may have failed just here.
    nodes = (prefix, keys.SITE) if store.cluster else (prefix,)
    left = list(dict.fromkeys([each for key in nodes for each in await files.rewrite(store, key)]))
    if not scrubber.removed:
        raise Refusal(404, " ".join(["this ward holds nothing of such a patient.", *left]), "patient")
    return {"erased": True, "removed": scrubber.removed, "files_rewritten": not left, "still_to_do": left}


async def follow_erasures(engine: Engine) -> None:
    """Until cancelled, have this replica forget the patients whom any replica has erased."""
    seen: dict[bytes, bytes] = {}
    # By ward: when a patient's own limits were erased, and the new patients who have rung for that.
    doubts: dict[str, tuple[int, set[str]]] = {}
    while True:
        with suppress(StoreAway):
            for stored, count in (await engine.store.call("HGETALL", _COUNTS)).items():
                if seen.get(stored) != count:
                    await _forget(engine, ward := stored.decode())
                    since = int(await engine.store.call("GET", keys.prefix(ward) + "erased-limits") or 0)
                    if since and doubts.get(ward, (0,))[0] != since:
                        doubts[ward] = since, set()
                    seen[stored] = count
        doubts = {ward: each for ward, each in doubts.items() if engine.clock() <= each[0] + STILL_CONNECTED_MS}
        for ward, (since, rung) in doubts.items():
            _ring_for_new_patients(engine, ward, since, rung)
        await asyncio.sleep(_FOLLOW_SECONDS)


def _ring_for_new_patients(engine: Engine, name: str, since: int, rung: set[str]) -> None:
    """A monitor that is slow or was cut off may admit an erased patient again, on the default limits.

    Nothing says any longer who was erased, so `limits_reset` rings for whoever has begun to send since.
    """
    now, ward = engine.clock(), engine.wards.get(name)
    for patient_id, bed in ward.patients.items() if ward else ():
        is_new = (bed.patient.admitted_at or 0) >= since and bed.patient.heard_at and not bed.patient.is_tailored
        if ward and patient_id and is_new and patient_id not in rung:
            rung.add(patient_id)
            engine.enqueue(ward, patient_id, [Command(lambda patient: patient.report_reset(_RESET, now), at=now)])


async def _note_lost_limits(engine: Engine, ward: str, patient: str) -> None:
    last, now = await former_limits.last(engine.store, ward, patient), engine.clock()
    usual = limits_document(engine.ward(ward).site.profile())
    if last and last["limits"] != usual and now - last["until"] <= STILL_CONNECTED_MS:
        await engine.store.call("SET", keys.prefix(ward) + "erased-limits", now, "PX", STILL_CONNECTED_MS)


async def _forget(engine: Engine, name: str) -> None:
    """Drop from memory whoever is not in the ward now, since replicas are not told who was erased."""
    present = {keys.unescape(each) for each in await engine.store.call("HKEYS", keys.prefix(name) + "census")}
    for cache in list(engine.caches):
        cache.forget(name, present)
    if (ward := engine.wards.get(name)) and not ward.away:
        # With nothing to do, a patient's turn only compares them with the store, and drops one who has gone.
        for patient in ward.patients.keys() - present - {""}:
            engine.enqueue(ward, patient, [])
        ward.subscribers.follow_store()


async def _lock(engine: Engine, ward: str, token: str) -> None:
    """One erasure at a time, or the copy that one makes of a stream could bring back what another has removed."""
    give_up_at = monotonic() + _WAIT_SECONDS
    if engine.ward(ward).away:
        raise StoreAway("the ward is served from memory")
    while not await engine.store.call("SET", keys.prefix(ward) + "erasing", token, "NX", "PX", _LOCK_MS):
        if monotonic() > give_up_at:
            raise Refusal(409, "another erasure is under way in this ward; try again")
        await asyncio.sleep(_FOLLOW_SECONDS)


async def _is_bed(engine: Engine, ward: str, name: str) -> bool:
    """Whether a bed has the same name as the patient, as bed 4 and patient 4 have."""
    labels = engine.ward(ward).labels
    await labels.refresh()
    return name in (*labels.known, *labels.known.values()) or await labels.is_named_by_devices(name)


async def _discharge(engine: Engine, ward: str, patient: str, by: str) -> None:
    """A patient who is being monitored is left as they are, with their limits and alarms."""

    async def newest() -> str | None:
        return commits.newest_sample((await commits.versions(engine.store, ward, [patient]))[0])

    if before := await newest():
        await asyncio.sleep(SETTLE_SECONDS)
        if await newest() not in (before, None):
            raise Refusal(409, _STILL_SENDING, "patient")
    try:
        if not (await Actions(engine, ward, by).discharge(patient)).durable:
            raise StoreAway("the discharge is not stored")
    except Refusal as refusal:
        if refusal.status != 404:
            raise


async def _reword_alarms(engine: Engine, ward: str, mentions: Mentions) -> None:
    """Take the id out of other patients' alarms that are on, such as "both p1 and p2 are sending from this bed"."""

    def reword(other: Patient) -> None:
        for alarm in list(other.board.alarms.values()):
            if alarm.detail and (detail := mentions.in_words(alarm.detail)) != alarm.detail:
                other.board.alarms[alarm.id] = replace(alarm, detail=detail)
                other.board.events.append(Event(Change.UPDATED, other.board.alarms[alarm.id]))

    for alarm in (await records.snapshot(engine.store, ward))[1]:
        if alarm["detail"] and mentions.in_words(alarm["detail"]) != alarm["detail"]:
            with suppress(Refusal):
                await engine.command(ward, alarm["patient"] or "", Command(reword))
