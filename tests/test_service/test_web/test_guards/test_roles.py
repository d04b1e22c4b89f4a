"""Who may use each route. The routes are found by walking the application, so new ones are tested too."""

import re

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from starlette.routing import Mount, WebSocketRoute
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from service.access.permissions import permission_for
from service.settings import Settings
from service.web.app import create_app
from tests.services import samples
from tests.test_service.test_web.test_guards.conftest import bearer

ROLES = {"gateway", "viewer", "responder", "clinician", "admin"}
# None of these may ever hold patient data.
PUBLIC = (
    r"GET /(|healthz|readyz|metrics|docs|static/.*|favicon.ico|openapi.json|v1/version)"
    r"|(POST|DELETE) /v1/session(/join)?|(GET|DELETE) /v1/session/oidc(/login|/callback)?"
    # The link in a push is its own credential.
    r"|(GET|POST) /v1/wards/[^/]+/push/.*"
)


def routes():
    found = []
    for context in iter_route_contexts(create_app(Settings(), "redis://unused").routes):
        route = context.original_route
        if not isinstance(route, Mount):
            methods = ["WS"] if isinstance(route, WebSocketRoute) else sorted(context.methods - {"HEAD"})
            found += [(method, context.path or context.starlette_route.path) for method in methods]
    return found


def allowed(method, path):
    """The roles, as the manual states them."""
    if path in ("/v1/session", "/v1/catalogue") or path.endswith("/fhir/metadata"):
        return ROLES
    if "/hl7/" in path or path.startswith(("/v1/sessions", "/v1/senders")):
        return {"admin"}
    if path.endswith("/erase") or (path.endswith(("/escalation", "/trial", "/retention")) and method != "GET"):
        return {"admin"}
    if path == "/v1/session/display":
        # It takes a person, and no token.
        return set()
    if path.endswith("/_search"):
        return ROLES - {"gateway"}
    if path.endswith("/ingest") or (method == "POST" and re.search("/(samples|fhir|device-alarms|vscapture)", path)):
        return {"gateway", "admin"}
    if path.endswith(("/acknowledge", "/accept", "/decline")):
        return {"responder", "clinician", "admin"}
    if re.search("/(audit|trial/review|trial/verdicts|push)", path) or method not in ("GET", "WS"):
        return {"clinician", "admin"}
    return ROLES - {"gateway"}


@pytest.fixture(scope="module")
def stranger(locked):
    with httpx.Client(base_url=locked.url, trust_env=False, verify=False, timeout=60) as client:
        yield client


def status(client, method, path, secret=None):
    headers = bearer(secret) if secret else {}
    if method != "WS":
        with client.stream(method, path, headers=headers) as response:
            return response.status_code
    try:
        with connect(f"ws://127.0.0.1:{client.base_url.port}{path}", proxy=None, additional_headers=headers):
            return 101
    except InvalidStatus as refused:
        return refused.response.status_code


@pytest.mark.slow
def test_every_route_and_socket_needs_its_role_and_ward(locked, stranger):
    elsewhere, here = locked.keys.make("admin", ("icu2", "ic")), locked.keys.make("admin", ("a", "ICU"))
    guarded = [(method, path) for method, path in routes() if not re.fullmatch(PUBLIC, f"{method} {path}")]
    assert {("WS", "/v1/wards/{ward}/ingest"), ("GET", "/v1/wards/{ward}/audit")} < set(guarded)
    for method, template in guarded:
        path = re.sub(r"\{.*?\}", "x", template.replace("{ward}", "icu"))
        assert status(stranger, method, path) == 401, template
        assert status(stranger, method, path, "qw_wrong") in (401, 429), template
        got = {role: status(stranger, method, path, secret) for role, secret in locked.secrets.items()}
        assert {role for role, code in got.items() if code not in (401, 403)} == allowed(method, template), template
        if "{ward}" in template:
            assert status(stranger, method, path, elsewhere) == 403, template
            assert status(stranger, method, path, here) not in (401, 403), template


@pytest.mark.parametrize(
    "request_line",
    ["PATCH /v1/wards/a/patients/p", "POST /v1/wards/a/new", "WS /v1/wards/a/new", "GET /v1/new", "GET /new", "WS /"],
)
def test_what_no_rule_names_is_for_admins(request_line):
    assert permission_for(*request_line.split()).roles == ("admin",)


@pytest.mark.parametrize(
    "path",
    [
        "/v1/wards/icu/%61udit",
        "/v1/wards/icu/audit%0A",
        "/v1/wards/icu/x/%2e%2e/audit",
        "/v1/wards%0A",
        "/%76%31/wards/other/alarms",
        "/v1%2Fwards/other/alarms",
        "/v1/wards/icu%2F..%2Fother/alarms",
        "/v1/wards/%2569cu/alarms",
    ],
)
def test_no_spelling_of_a_path_gets_round_a_rule(locked, stranger, path):
    assert status(stranger, "GET", path, locked.keys.make("viewer", ("icu",))) in (403, 404)


def test_a_token_in_a_url_is_no_token(locked, stranger):
    query = "?token={0}&access_token={0}".format(locked.secrets["admin"])
    assert status(stranger, "GET", "/v1/wards" + query) == 401
    assert status(stranger, "WS", "/v1/wards/icu/alarms/stream" + query) == 401


def test_the_list_of_wards_is_the_tokens_own(locked):
    for name in ("north", "s%2Fouth"):
        locked.ward(name).send(samples(1))
    headers = bearer(locked.keys.make("viewer", ("s/outh",)))
    answer = locked.http.get("/v1/wards", headers=headers)
    assert [ward["id"] for ward in answer.json()["wards"]] == ["s/outh"]
    assert answer.headers["cache-control"] == "no-store"
    assert locked.http.get("/v1/wards/s%2Fouth/patients", headers=headers).status_code == 200


def test_probes_and_the_document_need_no_token(stranger):
    for path in ("/healthz", "/readyz", "/metrics", "/docs"):
        assert stranger.get(path).status_code == 200
    document = stranger.get("/openapi.json").json()
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    assert {"token": []} in document["paths"]["/v1/wards/{ward}/samples"]["post"]["security"]
    assert "security" not in document["paths"]["/healthz"]["get"]
    assert stranger.get("/v1/wards").headers["www-authenticate"] == "Bearer"


def test_the_audit_log_says_who_did_what(locked):
    ward, nurse = locked.ward("audited"), bearer(locked.secrets["clinician"])
    ward.play(20, SpO2=70)
    (alarm,) = ward.alarms()
    for method, path, body in [
        ("POST", f"/alarms/{alarm['id']}/acknowledge", {"by": "admin"}),
        ("POST", "/patients/p1/pause", {"seconds": 60}),
        ("PUT", "/patients/p1/limits", {"hr": {"low": 45}}),
        ("PUT", "/patients/p1/limits", {"hr": {"low": 500}}),
        ("PUT", "/patients/p2", {"bed": "4"}),
        ("DELETE", "/patients/p1", None),
    ]:
        locked.clock.seconds += 1
        locked.http.request(method, ward.path + path, json=body, headers=nurse)
    entries = ward.get("/audit")["entries"]
    assert [(entry["action"], entry["by"], entry["patient"]) for entry in entries] == [
        ("discharge", "clinician", "p1"),
        ("update", "clinician", "p2"),
        ("limits", "clinician", "p1"),
        ("pause", "clinician", "p1"),
        ("acknowledge", "clinician (admin)", "p1"),
    ]
    limits = {"low": 50, "high": 120, "extreme_low": 40, "extreme_high": 150}
    assert (entries[2]["before"], entries[2]["after"]) == ({"HR": limits}, {"HR": {**limits, "low": 45}})
    assert (entries[1]["before"], entries[1]["after"]) == ({"bed": None}, {"bed": "4"})

    first = ward.get("/audit", limit=2, patient="p1")
    second = ward.get("/audit", limit=2, patient="p1", page=first["next"])
    assert (first["entries"] + second["entries"], second["next"]) == ([entries[0], *entries[2:]], None)
    assert ward.get("/audit", to=entries[2]["time"], **{"from": entries[3]["time"]})["entries"] == entries[2:4]
    assert ward.get("/audit", page="0-0")["entries"] == []
