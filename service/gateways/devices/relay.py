"""A device's alarm on its way to its patient's board, and to the log.

qw:{WARD}:device-alarm:ID    the board's name for the episode that a device calls ID
"""

import contextlib

from alarms import Condition, Priority, Source
from service.engine.actions import Actions
from service.engine.core import Engine
from service.engine.jobs import Command
from service.engine.patient import WardPatient
from service.gateways.devices import log
from service.gateways.devices.alarm_text import understand
from service.gateways.devices.reports import Report, our_same_alarm, reason_to_log_only
from service.gateways.identity import records
from service.gateways.identity.beds import Beds
from service.gateways.identity.claims import Claim
from service.store.connection import StoreAway
from service.wire import times
from service.wire.documents import Document
from service.wire.errors import Refusal

_EPISODE_MS = 86_400_000
_NOBODY = "its patient is not in this ward"


async def relay(engine: Engine, beds: Beds, claim: Claim, report: Report) -> tuple[Document, bool]:
    """Ring, renew or end the alarm. Returns its entry in the log, and whether all is in the store."""
    reason = reason_to_log_only(report, engine.settings)
    # Only an alarm that must be heard admits a patient. A monitor ends its alarms as it discharges one.
    admits = reason is None and report.state != "ended"
    patient, durable = await beds.find(claim, admits=admits), True
    key = report.key
    if patient is None:
        reason = reason or _NOBODY
    else:
        key, now = await _key(beds, claim, report), engine.clock()
        command = Command(lambda each: _apply(each, key, report, engine, now), admits=admits, at=now)
        try:
            result = await engine.command(claim.ward, patient, command, in_order=True)
            reason, durable = result.value, result.durable
            if engine.ward(claim.ward).takes_monitor_limits(now):
                await _adopt_limit(engine, claim, patient, report)
        except Refusal as refusal:
            if refusal.status != 404:
                raise
            reason = _NOBODY
    entry = {
        "time": times.text(report.time),
        "patient": patient or claim.patient,
        "bed": claim.bed,
        **{name: getattr(report, name) for name in ("device", "code", "text", "priority", "kind", "state")},
        **{"variable": report.variable, "condition": report.side, "value": report.value, "limit": report.limit},
        "episode": key.removeprefix("device:"),
        "passed_on": reason is None,
        "reason": reason,
    }
    logged = False
    with contextlib.suppress(StoreAway):
        if not engine.ward(claim.ward).away:
            await log.append(engine.store, claim.ward, entry)
            logged = True
    return entry, durable and logged


async def _adopt_limit(engine: Engine, claim: Claim, patient: str, report: Report) -> None:
    """Give a patient the limit that their monitor's alarm shows, as `**HR 125>120` does.

    Words that could mean any of a line's pressures change nothing, and nor does a limit that makes no sense.
    """
    said = understand(report.text, engine.settings.site.catalogue)
    variable = report.variable or (said.variables[0] if said and len(said.variables) == 1 else None)
    side = report.side or (said and said.condition)
    limit = report.limit if report.limit is not None else said and said.limit
    bed = engine.ward(claim.ward).patients.get(patient)
    if bed and variable and side in ("low", "high") and limit is not None and report.state != "ended":
        field = f"extreme_{side}" if said and said.extreme else str(side)
        if getattr(bed.patient.limits.get(variable), field, None) != limit:
            with contextlib.suppress(Refusal):
                await Actions(engine, claim.ward, report.device).set_limits(patient, {variable: {field: limit}})


async def _key(beds: Beds, claim: Claim, report: Report) -> str:
    """Later messages of an episode may have another code or none, so its id leads back to the first."""
    if report.id is None:
        return report.key
    # Devices of one make have one name, and each counts its own episodes.
    name = records.key("device-alarm", f"{report.device} {claim.bed or claim.patient} {report.id}")
    known = (await beds.census.get(claim.ward, name)).decode()
    key = known if known and report.binding else report.key
    if report.state == "active":
        await beds.census.put(claim.ward, name, key.encode(), _EPISODE_MS)
    elif key == known:
        await beds.census.put(claim.ward, name, b"", 1)
    return key


def _apply(patient: WardPatient, key: str, report: Report, engine: Engine, now: int) -> str | None:
    """Returns why the ward does not hear of it, if it does not."""
    board, settings = patient.board, engine.settings
    ongoing, reason = board.ongoing(key, Condition.DEVICE_ALARM), reason_to_log_only(report, settings)
    if report.state == "ended":
        board.clear(key, Condition.DEVICE_ALARM, now)
        return None if ongoing else reason or "it was not on"
    # One that is on stays on until it ends, even if the device lowers its priority.
    if reason and not ongoing:
        return reason
    priority, until = report.priority or Priority.LOW, now + round(settings.device_alarm_seconds * 1000)
    detail = f"{report.text} ({report.device})"
    if not ongoing:
        # This report replaces any earlier one that was left out.
        board.clear(key, Condition.DEVICE_ALARM, now)
        if ours := our_same_alarm(report, settings, patient):
            if report.state == "active":
                board.leave_out(key, ours, priority, detail, until)
            return "Quietward's own alarm for this limit is on"
    board.ring(key, Condition.DEVICE_ALARM, priority, now, now, source=Source.DEVICE, detail=detail, until=until)
    if report.state == "momentary" and priority is Priority.HIGH:
        board.clear(key, Condition.DEVICE_ALARM, now)
    return None
