"""Which roles may make a request. It goes by method and path, so a new route is covered before it is written."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote

from service.access.tokens import Role, Token
from service.wire.errors import Refusal

# The method of a WebSocket's handshake.
SOCKET = "WS"

ADMINS = (Role.ADMIN,)
SENDERS = (Role.GATEWAY, *ADMINS)
CLINICIANS = (Role.CLINICIAN, *ADMINS)
RESPONDERS = (Role.RESPONDER, *CLINICIANS)
READERS = (Role.VIEWER, *RESPONDERS)
EVERY_ROLE = tuple(Role)

# "METHOD path" within a ward. The first match counts, and whatever has none is for admins.
_WARD_RULES = [
    (re.compile(pattern, re.DOTALL), roles)
    for pattern, roles in (
        (r"POST fhir/Observation/_search", READERS),
        (r"POST (samples|device-alarms|vscapture|fhir(/.*)?)|WS ingest", SENDERS),
        (r"GET fhir/metadata", EVERY_ROLE),
        (r"GET audit(/.*)?", CLINICIANS),
        (r"(GET|POST) trial/(review(/.*)?|verdicts)|POST trial/other-limits", CLINICIANS),
        (r"GET hl7(/.*)?|POST patients/[^/]+/erase", ADMINS),
        # The link in a push is its own credential, which the route checks.
        (r"GET push/[^/]+|POST push/[^/]+/(accept|decline)", None),
        # The route lets a responder touch only the push route of its own phone.
        (r"(GET|PUT|DELETE) phones/[^/]+/push|POST phones/[^/]+/push/test", RESPONDERS),
        (r"GET .*|WS (alarms|signals|calls)/stream", READERS),
        (r"POST (alarms/[^/]+/acknowledge|calls/[^/]+/(accept|decline))", RESPONDERS),
        (r"(POST|PUT|DELETE) ((alarms|patients|phones)/.*|assignments(/.*)?)", CLINICIANS),
    )
]
# How a ward's readings come in and its alarms go out. Somebody would miss these if their token expired.
_MONITORING = re.compile(r"(WS|GET) (alarms(/stream|/events)?|calls/stream)")
# What a screen may still do after the person who opened it has been signed out: show the ward now, and silence alarms.
_LIVE = re.compile(
    rf"{_MONITORING.pattern}|WS signals/stream|GET (beds|calls|trial|assignments|phones|patients(/[^/]+(/trend)?)?)"
    r"|POST (alarms/[^/]+/acknowledge|calls/[^/]+/(accept|decline))"
)
_SITE_RULES = {
    "GET /v1/wards": READERS,
    "GET /v1/unheard": READERS,
    "GET /v1/catalogue": EVERY_ROLE,
    "GET /v1/session": EVERY_ROLE,
    "POST /v1/session/display": READERS,
}
SESSION_PATH = "/v1/session"
# None of these may ever hold patient data.
_PUBLIC = re.compile(
    r"GET /(|static/.*|favicon\.ico|healthz|readyz|metrics|docs|openapi\.json|v1/version)"
    rf"|(POST|DELETE) {SESSION_PATH}|POST {SESSION_PATH}/join"
    rf"|DELETE {SESSION_PATH}/oidc|GET {SESSION_PATH}/oidc(/login|/callback)?"
)


class Permission(NamedTuple):
    """The roles that may make a request, and the ward that their token must cover. With None, no token is needed.

    A `live` request shows only the present. A `monitoring` one carries a ward's readings in or its alarms out.
    """

    roles: tuple[Role, ...] | None
    ward: str | None = None
    live: bool = False
    monitoring: bool = False

    def allows(self, role: Role, wards: Iterable[str] | None) -> bool:
        in_ward = self.ward is None or wards is None or self.ward.casefold() in map(str.casefold, wards)
        return in_ward and (self.roles is None or role in self.roles)

    def check(self, token: Token) -> None:
        if self.roles and token.role not in self.roles:
            raise Refusal(403, f"this needs the role {' or '.join(self.roles)}, and the token's is {token.role}")
        if self.ward is not None and not token.covers(self.ward):
            raise Refusal(403, "the token does not cover this ward", "ward")


# Asks only who the caller is.
ANY_CALLER = Permission(EVERY_ROLE, live=True)


def permission_for(method: str, path: str) -> Permission:
    """`path` is as the router will see it."""
    method = "GET" if method == "HEAD" else method
    if path.startswith("/v1/wards/"):
        ward, _, rest = path.removeprefix("/v1/wards/").partition("/")
        request = f"{method} {rest}"
        allowed = next((roles for rule, roles in _WARD_RULES if rule.fullmatch(request)), ADMINS)
        monitoring = allowed is SENDERS or bool(_MONITORING.fullmatch(request))
        return Permission(allowed, unquote(ward), bool(_LIVE.fullmatch(request)), monitoring)
    if roles := _SITE_RULES.get(f"{method} {path}"):
        return Permission(roles, live=method == "GET")
    return Permission(None if _PUBLIC.fullmatch(f"{method} {path}") else ADMINS)
