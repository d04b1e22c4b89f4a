"""Alarm events as IHE PCD-04 (ORU^R40) over MLLP."""

import asyncio
import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from alarms import Catalogue
from service.delivery.notification import Blame, Failure, Notification
from service.settings.delivery import Destination
from service.wire import times
from service.wire.documents import Document, soundings
from service.wire.hl7 import encoding
from service.wire.hl7.encoding import APPLICATION, escape, number, segment, timestamp
from service.wire.hl7.link import Link

ALARM_ID_CHARACTERS = 10
_PROFILE = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_LIMITS = {"low": "196670^MDC_EVT_LO^MDC", "high": "196648^MDC_EVT_HI^MDC"}
# Trends are about the patient too. Quietward knows no code for them, so they have the general one.
_PHYSIOLOGICAL = {**_LIMITS, "falling": _ALARM, "rising": _ALARM}
# These say that a setting wants checking, while all equipment works.
_ADVISORY = ("limits_reset", "adult_limits")
# A device's own alarm may be of either kind, and is better taken for the patient's.
_DEVICE = "device_alarm"
_CODES = {"disconnect": "196630^MDC_EVT_DISCONN^MDC", **dict.fromkeys((*_ADVISORY, _DEVICE), _ALARM)}
_INOPERABLE = "196660^MDC_EVT_INOP^MDC"
_SOURCE = "68480^MDC_ATTR_ALERT_SOURCE^MDC"
_FACETS = (
    "68481^MDC_ATTR_EVENT_PHASE^MDC",
    "68482^MDC_ATTR_ALARM_STATE^MDC",
    "68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC",
    "68484^MDC_ATTR_ALARM_PRIORITY^MDC",
    "68485^MDC_ATTR_ALERT_TYPE^MDC",
)
# HL7 has AR and CE stand both for a receiver that is unwell and for a message that it will never take.
_BLAMES = {"AE": Blame.MESSAGE, "CR": Blame.MESSAGE, "AR": Blame.EITHER, "CE": Blame.EITHER}


def control_id(notification: Notification) -> str:
    """MSH-10, such as `3fa85f6457b3c19e-2`: the start of the alarm's id, of the event's id, and the alarm's soundings.

    An answer may quote nothing but this, so it must show which alarm is meant, and what its sender had seen of it.
    HL7 allows it 20 characters.
    """
    alarm = notification.alarm
    return f"{alarm['id'][:ALARM_ID_CHARACTERS]}{notification.id[:6]}-{soundings(alarm)}"


def message(notification: Notification, catalogue: Catalogue, now: int) -> bytes:
    alarm, phase = notification.alarm, _phase(notification)
    # The first message's order number names the alert. Later ones have their own, and point back to it.
    order = f"{alarm['id'] if phase == 'start' else control_id(notification)}^{APPLICATION}"
    parent = "" if phase == "start" else f"^{alarm['id']}&{APPLICATION}"
    priority, kind = f"P{alarm['priority'][0].upper()}", _kind(alarm["condition"])
    event, source = _event_and_source(alarm, escape(notification.text(catalogue)), catalogue)
    flags = [alarm["condition"][0].upper()] * (alarm["condition"] in _LIMITS) + [priority, kind]
    states = (phase, _state(alarm), _inactivation(alarm), priority, kind)
    rows = [
        {**event, 8: "~".join(flags), 14: timestamp(_event_time(notification))},
        source,
        *({2: "ST", 3: facet, 5: state} for facet, state in zip(_FACETS, states, strict=True)),
    ]
    return encoding.join(
        encoding.msh("ORU^R40^ORU_R40", control_id(notification), now, _PROFILE),
        *([encoding.pid(alarm["patient"])] if alarm["patient"] else []),
        encoding.pv1(notification.ward, alarm.get("place") or alarm["bed"]),
        segment("OBR", {1: 1, 2: order, 3: order, 4: _ALARM, 7: timestamp(now), 29: parent}),
        *(segment("OBX", {1: n, 4: f"1.0.0.1.{n}", 11: "R", **row}) for n, row in enumerate(rows, 1)),
    )


def _kind(condition: str) -> str:
    """The type of alert: physiological, advisory or technical."""
    if condition in _PHYSIOLOGICAL or condition == _DEVICE:
        return "SP"
    return "SA" if condition in _ADVISORY else "ST"


def _event_and_source(alarm: Document, text: str, catalogue: Catalogue) -> tuple[dict[int, str], dict[int, str]]:
    variable = catalogue.variables.get(alarm["variable"])
    name = escape(alarm["variable"] or APPLICATION)
    metric = encoding.metric(variable) if variable else f"{name}^{name}^L"
    if alarm["condition"] not in _PHYSIOLOGICAL:
        # The code is general, so the ninth component, the original text, says what is wrong.
        code = _CODES.get(alarm["condition"], _INOPERABLE)
        return {2: "CWE", 3: _ALARM, 5: f"{code}^^^^^^{text}"}, {2: "CWE", 3: _SOURCE, 5: metric}
    source = {2: "NM", 3: metric, 6: encoding.unit(variable) if variable else ""}
    source.update({11: "X"} if alarm["value"] is None else {5: number(round(alarm["value"], 2))})
    if alarm["limit"] is not None and alarm["condition"] in _LIMITS:
        # OBX-7 is the range that is normal.
        source[7] = f"{'>' if alarm['condition'] == 'low' else '<'}{number(alarm['limit'])}"
    return {2: "ST", 3: _PHYSIOLOGICAL[alarm["condition"]], 5: text}, source


def _phase(notification: Notification) -> str:
    alarm = notification.alarm
    if notification.change == "escalated":
        return "start" if notification.first else "escalate"
    if not alarm["shown"]:
        return "end" if notification.change == "cleared" else "reset"
    return "start" if notification.change == "raised" else "update"


def _state(alarm: Document) -> str:
    if alarm["cleared_at"] is None:
        return "active"
    return "latched" if alarm["shown"] else "inactive"


def _inactivation(alarm: Document) -> str:
    states = {"audio-paused": alarm["paused_until"], "alert-acknowledged": alarm["acknowledged_by"]}
    return "~".join(state for state, holds in states.items() if holds) or "enabled"


def _event_time(notification: Notification) -> int:
    """The alarm's own time for this change, or else the store's."""
    own = notification.alarm.get("sounded_at" if notification.change == "escalated" else f"{notification.change}_at")
    return times.parse(own) if own else notification.time


class _PriorityLock:
    """A lock that goes to the most urgent of those who wait for it, and among equals to the first."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[int, int], asyncio.Event] = {}
        self._numbers = itertools.count()

    @asynccontextmanager
    async def turn(self, urgency: int) -> AsyncIterator[None]:
        ticket = (urgency, next(self._numbers))
        called = self._waiting[ticket] = asyncio.Event()
        try:
            self._call_next()
            await called.wait()
            yield
        finally:
            del self._waiting[ticket]
            self._call_next()

    def _call_next(self) -> None:
        if self._waiting and not any(each.is_set() for each in self._waiting.values()):
            self._waiting[min(self._waiting)].set()


class AlertReporter:
    """Sends to an alarm manager. The wards take turns on one connection, as many receivers accept no more."""

    at_once = 1

    def __init__(self, destination: Destination, catalogue: Catalogue) -> None:
        self._destination, self._catalogue = destination, catalogue
        self._link, self._lock = Link(destination.url.get_secret_value(), destination.trust()), _PriorityLock()

    async def deliver(self, notification: Notification) -> None:
        seconds = self._destination.timeout_seconds
        try:
            async with asyncio.timeout(seconds) as allowed, self._lock.turn(notification.urgency):
                allowed.reschedule(asyncio.get_running_loop().time() + seconds)
                text = message(notification, self._catalogue, times.now())
                ack = await self._link.exchange(text, control_id(notification))
        except OSError as error:
            raise Failure.of(error) from None
        if ack.code in _BLAMES:
            raise Failure(f"it answers {ack.code}", _BLAMES[ack.code])
        if not ack.accepted:
            raise Failure("it answers with an unknown code")

    async def close(self) -> None:
        self._link.close()
