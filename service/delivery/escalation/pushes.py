"""What is pushed to a locked phone, and when it is withdrawn. It does no I/O."""

import hashlib
from collections.abc import Iterator

from alarms import Catalogue, Change, Condition, Priority
from service.delivery.escalation.calls import Call
from service.delivery.escalation.push_routes import TEST, PushRoute
from service.delivery.escalation.roster import Roster
from service.delivery.notification import Notification, Push
from service.wire import times
from service.wire.documents import Document
from service.wire.wording import alarm_title

# Of an alarm, all that the queues and the audit log need. None of it is sent.
_KEPT = ("id", "patient", "bed", "condition", "priority")


def pushes_for(
    ward: str, before: Call | None, after: Call | None, roster: Roster, catalogue: Catalogue
) -> Iterator[Notification]:
    """The pushes and withdrawals that bring phones from one state of a call to the next. None is a call not open."""
    had, has = before.pushed if before else [], after.pushed if after else []
    kept = {_identity(*each) for each in has}
    for person, service, address in had:
        if before and _identity(person, service, address) not in kept:
            push = Push(_key(before.id, person, service, address), service, address, person)
            yield Notification(ward, None, Change.CLEARED, _kept(before.lead), times.now(), call=before.id, push=push)
    if not (after and has):
        return
    sent = {_identity(*each) for each in had}
    # A push that names the wrong bed must be replaced too.
    again = before is not None and (before.rings, before.lead["bed"]) != (after.rings, after.lead["bed"])
    title, text = _title(after.lead, catalogue), f"{after.lead['priority'].capitalize()} priority in {ward}."
    for person, service, address in has:
        first = _identity(person, service, address) not in sent
        if first or again:
            push = _push(roster.push_routes[person.casefold()], after.id, after.version, title, text)
            yield Notification(ward, None, Change.RAISED, _kept(after.lead), times.now(), first, after.id, push=push)


def page_to_test(ward: str, route: PushRoute, now: int) -> Notification:
    """A push that is as loud as that of a high priority. Answering it proves the route."""
    push = _push(
        route, TEST, now, f"Test page for {route.person}", f"Answer it to show that calls from {ward} reach you."
    )
    alarm = {**dict.fromkeys(_KEPT), "priority": Priority.HIGH}
    return Notification(ward, None, Change.RAISED, alarm, times.now(), push=push)


def _title(alarm: Document, catalogue: Catalogue) -> str:
    """The bed and the condition. It may leave the hospital and shows on a locked screen, so it has no patient's id."""
    condition = alarm_title(alarm, catalogue)
    if not (patient := alarm["patient"]):
        return condition
    # The details of other alarms may name patients. A device's own alarm has nothing but its detail to say what it is.
    if alarm["condition"] == Condition.DEVICE_ALARM and alarm["detail"] and patient not in alarm["detail"]:
        condition = alarm["detail"][:100]
    bed = alarm["bed"] if alarm["bed"] not in (None, patient) else "A patient with no bed"
    return f"{bed}: {condition}"


def _push(route: PushRoute, call_id: str, version: int, title: str, text: str) -> Push:
    key, ticket = _key(call_id, route.person, route.service, route.address), route.ticket(call_id, version)
    return Push(key, route.service, route.address, route.person, title, text, route.page, ticket)


def _identity(person: str, service: str, address: str) -> str:
    return f"{person.casefold()}\n{service}\n{address}"


def _key(call_id: str, person: str, service: str, address: str) -> str:
    return hashlib.sha256(f"{call_id}\n{_identity(person, service, address)}".encode()).hexdigest()[:20]


def _kept(alarm: Document) -> Document:
    return {name: alarm[name] for name in _KEPT}
