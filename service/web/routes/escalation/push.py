"""Setting up a push route, and the links by which a push is answered from a locked phone."""

from html import escape
from typing import Annotated, Literal
from urllib.parse import unquote

from fastapi import APIRouter, Body, Depends, Path, Request, Response
from fastapi.responses import HTMLResponse

from service.access import permissions
from service.access.sessions import person_of
from service.delivery.escalation import push_actions
from service.delivery.escalation.push_routes import TEST, PushRoute, Ticket, read_ticket
from service.delivery.escalation.roster import same_person
from service.delivery.escalation.stream import push_document
from service.delivery.escalation.ward_calls import WardCalls
from service.web.problems import json_response
from service.web.routes.escalation import models
from service.web.routes.escalation.dependencies import TheSiteCalls, TheWardCalls
from service.web.routes.requests import Caller, identifier
from service.wire.errors import Refusal

router = APIRouter()

_SETTINGS = {"ntfy": "ntfy_url", "pushover": "pushover_token"}
_HTML = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Quietward</title>
<link rel="stylesheet" href="{root}static/styles/base.css"><link rel="stylesheet" href="{root}static/styles/phone.css">
<main class="push-answer"><h1>{heading}</h1>{buttons}</main></html>"""
_HTML_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


async def _owner(caller: Caller, name: Annotated[str, Path(examples=["Ana"])]) -> str:
    """Whose route it is. Only their own phone or a clinician may touch it, as it decides where their calls go."""
    name = identifier(unquote(name).strip(), "name")
    if len(name) > 64:
        raise Refusal(422, "expected at most 64 characters", "name")
    if not same_person(person_of(caller), name):
        permissions.Permission(permissions.CLINICIANS).check(caller)
    return name


_Owner = Annotated[str, Depends(_owner)]


@router.get("/phones/{name}/push", response_model=models.PushSetup)
async def push_route(name: _Owner, ward_calls: TheWardCalls) -> Response:
    """A person's push route, if they have one, and the services that they can choose from."""
    await ward_calls.update()
    return _setup(ward_calls, name)


@router.put("/phones/{name}/push", response_model=models.PushSetup)
async def set_push_route(
    request: Request,
    name: _Owner,
    ward_calls: TheWardCalls,
    site_calls: TheSiteCalls,
    caller: Caller,
    body: Annotated[models.SetNtfy | models.SetPushover, Body(discriminator="service")],
) -> Response:
    """Have a person's calls pushed to their locked phone as well."""
    if body.service not in {each.name for each in ward_calls.engine.settings.push_services}:
        raise Refusal(
            422, f"this service is not set up here; it needs the setting {_SETTINGS[body.service]}", "service"
        )
    address = body.topic if isinstance(body, models.SetNtfy) else body.user
    page = (body.page or str(request.base_url)).partition("#")[0].partition("?")[0].rstrip("/") + "/"
    await site_calls.enlist(ward_calls.ward)
    route = PushRoute(name, body.service, address, page, ward_calls.engine.clock())
    await push_actions.set_route(ward_calls, route, caller.name)
    return _setup(ward_calls, name)


@router.delete("/phones/{name}/push", status_code=204)
async def remove_push_route(name: _Owner, ward_calls: TheWardCalls, caller: Caller) -> Response:
    """Stop pushing to a person, and withdraw the pushes that they have."""
    if not await push_actions.remove_route(ward_calls, name, caller.name):
        raise Refusal(404, "this person has no push route", "name")
    return Response(status_code=204)


@router.post("/phones/{name}/push/test", response_model=models.PushSetup)
async def send_test_page(name: _Owner, ward_calls: TheWardCalls, caller: Caller) -> Response:
    """Send a test page. The route is proved when the person answers it, which they must within 5 minutes."""
    await push_actions.send_test(ward_calls, name, caller.name)
    return _setup(ward_calls, name)


@router.get("/push/{ticket}", response_class=HTMLResponse)
async def answer_page(site_calls: TheSiteCalls, ward: str, ticket: str) -> Response:
    """A page with a push's buttons, for a service that cannot show them. Opening it answers nothing."""
    try:
        _, allowed = await _check(site_calls, ward, ticket)
    except Refusal as refusal:
        return _html("../../../../", _sentence(refusal), status=refusal.status)
    verbs = {"I heard it": "accept"} if allowed.call == TEST else {"Accept": "accept", "Decline": "decline"}
    form = '<form method="post" action="{}/{}"><button class="{}">{}</button></form>'
    buttons = (form.format(ticket, verb, "primary" * (verb == "accept"), label) for label, verb in verbs.items())
    return _html("../../../../", "Test page" if allowed.call == TEST else "Answer this call", "".join(buttons))


@router.post("/push/{ticket}/{verb}", response_model=models.PushAnswer)
async def answer(
    request: Request, site_calls: TheSiteCalls, ward: str, ticket: str, verb: Literal["accept", "decline"]
) -> Response:
    """Answer the one call that a push was about. The link is the credential, and shows nothing of a patient."""
    from_page = "text/html" in request.headers.get("accept", "")
    try:
        ward_calls, allowed = await _check(site_calls, ward, ticket)
        if verb == "decline":
            await ward_calls.decline(allowed.call, allowed.route.person)
        else:
            await push_actions.accept(ward_calls, allowed)
    except Refusal as refusal:
        if not from_page:
            raise
        return _html("../../../../../", _sentence(refusal), status=refusal.status)
    outcome = "proved" if allowed.call == TEST else {"accept": "accepted", "decline": "declined"}[verb]
    heading = "Calls reach this phone." if allowed.call == TEST else f"You have {outcome} the call."
    return _html("../../../../../", heading) if from_page else json_response({"outcome": outcome})


async def _check(site_calls: TheSiteCalls, ward: str, text: str) -> tuple[WardCalls, Ticket]:
    """The ward and what the ticket allows. Every ticket that is of no use gets the same answer."""
    if ward_calls := await site_calls.ward_in_use(unquote(ward)):
        # A wrong ticket costs no work in the store, unless this replica has yet to read the ward's routes.
        if not ward_calls.roster.push_routes or read_ticket(text, ward_calls.roster.push_routes.values()):
            await ward_calls.update()
        if ticket := push_actions.open_ticket(ward_calls, text):
            return ward_calls, ticket
    raise Refusal(404, push_actions.NOT_VALID)


def _setup(ward_calls: WardCalls, name: str) -> Response:
    settings, route = ward_calls.engine.settings, ward_calls.roster.push_routes.get(name.casefold())
    services = {
        "ntfy": settings.ntfy_public_url or settings.ntfy_url,
        "pushover": settings.pushover_token is not None,
        "pushover_subscription": settings.pushover_subscription_url,
    }
    topic = route.address if route and route.service == "ntfy" else None
    return json_response({"push": push_document(ward_calls, name), "topic": topic, "services": services})


def _sentence(refusal: Refusal) -> str:
    return escape(f"{refusal.detail[0].upper()}{refusal.detail[1:]}.")


def _html(root: str, heading: str, buttons: str = "", status: int = 200) -> Response:
    """`root` leads from the page to the dashboard. It is relative, so that it works under any prefix of a proxy."""
    return HTMLResponse(_HTML.format(root=root, heading=heading, buttons=buttons), status, _HTML_HEADERS)
