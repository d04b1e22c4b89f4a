"""What a person does with their push route: set it, test it, answer a push, and remove it."""

from collections.abc import Callable
from dataclasses import replace

from service.delivery.escalation.call_store import Effects, audit_entry
from service.delivery.escalation.push_routes import TEST, PushRoute, Ticket, read_ticket
from service.delivery.escalation.pushes import page_to_test
from service.delivery.escalation.roster import Roster
from service.delivery.escalation.ward_calls import WardCalls
from service.engine.jobs import Result
from service.wire.errors import Refusal

_MOST_ROUTES = 1000
# A test page that is answered later than this does not show that a call would be heard in time.
_TEST_MS = 300_000
NOT_VALID = "this link is not valid, or its call is over"


def route_of(roster: Roster, person: str) -> PushRoute:
    if route := roster.push_routes.get(person.casefold()):
        return route
    raise Refusal(404, "this person has no push route", "name")


async def set_route(ward_calls: WardCalls, new: PushRoute, by: str) -> None:
    """Give a person this route. If it is the one that they have, it keeps its proof and its links."""

    def change(roster: Roster) -> Roster:
        old = roster.push_routes.get(new.person.casefold())
        if old and (old.service, old.address) == (new.service, new.address):
            return roster.with_push_route(replace(old, page=new.page, set_at=new.set_at))
        if not old and len(roster.push_routes) >= _MOST_ROUTES:
            raise Refusal(409, f"expected at most {_MOST_ROUTES} push routes in a ward", "name")
        return roster.with_push_route(new)

    await ward_calls.edit(change, by, ("push_set", {"name": new.person, "service": new.service}))


async def remove_route(ward_calls: WardCalls, person: str, by: str) -> bool:
    """Remove a person's route, which withdraws their pushes. Returns False if they had none."""
    await ward_calls.update()
    if person.casefold() not in ward_calls.roster.push_routes:
        return False
    await ward_calls.edit(lambda roster: roster.without_push_route(person), by, ("push_removed", {"name": person}))
    return True


async def send_test(ward_calls: WardCalls, person: str, by: str) -> None:
    await ward_calls.update()
    now = ward_calls.engine.clock()
    page = page_to_test(ward_calls.ward, route_of(ward_calls.roster, person), now)
    effects = Effects(audit=[audit_entry(now, by, "push_tested", {"name": person})], pushes={page.key: page})
    await ward_calls.update((lambda roster: roster, effects))


def open_ticket(ward_calls: WardCalls, text: str) -> Ticket | None:
    """What a ticket allows, or None if it is wrong, or if its call or its test is over."""
    ticket = read_ticket(text, ward_calls.roster.push_routes.values())
    if ticket and ticket.call == TEST:
        return ticket if ward_calls.engine.clock() - ticket.version < _TEST_MS else None
    return ticket if ticket and ward_calls.calls.group_of(ticket.call) else None


async def accept(ward_calls: WardCalls, ticket: Ticket) -> Result:
    """Accept a push's call, unless there is more to the call than that push said. For a test page, prove the route."""
    person = ticket.route.person
    if ticket.call == TEST:
        await ward_calls.edit(_proving(ticket, ward_calls.engine.clock()), person, ("push_proved", {"name": person}))
        return Result({}, True)
    call = await ward_calls.find(ticket.call)
    if call.version != ticket.version:
        raise Refusal(409, "the alarm has sounded again since this push; answer the newer one")
    return await ward_calls.accept(call.id, call.name_of(person) or person, call.soundings)


def _proving(ticket: Ticket, now: int) -> Callable[[Roster], Roster]:
    def change(roster: Roster) -> Roster:
        route = route_of(roster, ticket.route.person)
        if route.id != ticket.route.id:
            raise Refusal(404, NOT_VALID)
        return roster.with_push_route(replace(route, proved_at=now))

    return change
