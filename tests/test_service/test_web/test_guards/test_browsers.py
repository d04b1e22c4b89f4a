"""Cookies, and foreign pages with and without tokens."""

import httpx
import pytest

from tests.services import ThreadService, receive, samples
from tests.test_service.test_web.test_guards.conftest import close_code, refusal_of

FOREIGN = [
    {"Origin": "http://elsewhere.example"},
    {"Origin": "http://127.0.0.1:1"},
    {"Origin": "http://127.0.0.1"},
    {"Origin": "null"},
    {"Origin": "http://[broken"},
    {"Sec-Fetch-Site": "cross-site"},
    {"Sec-Fetch-Site": "same-site"},
]


@pytest.fixture
def browser(locked):
    headers = {"Origin": locked.url}
    with httpx.Client(base_url=locked.url, headers=headers, trust_env=False, verify=False, timeout=60) as client:
        yield client


def test_signing_in_and_out(locked, browser):
    secret = locked.keys.make("viewer", ("icu",), "station")
    assert browser.get("/v1/session").status_code == 401
    assert browser.post("/v1/session", json={"token": secret[:-1]}).status_code == 401
    answer = browser.post("/v1/session", json={"token": f" {secret}\n"})
    cookie = answer.headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and "Secure" not in cookie and secret not in cookie
    session = {"name": "station", "role": "viewer", "wards": ["icu"], "open": False}
    assert answer.json() == browser.get("/v1/session").json() == session
    assert browser.delete("/v1/session").status_code == 204
    assert browser.get("/v1/session").status_code == 401


def test_a_cookie_opens_sockets_until_its_token_is_revoked(locked, browser):
    browser.post("/v1/session", json={"token": locked.keys.make("viewer", name="brief")})
    ward, cookie = locked.ward("icu"), {"Cookie": f"other=1; quietward={browser.cookies['quietward']}"}
    foreign = refusal_of(ward, "/alarms/stream", additional_headers=cookie, origin="http://elsewhere.example")
    assert foreign.status_code == 403
    with ward.socket("/alarms/stream", additional_headers=cookie, origin=locked.url) as stream:
        assert receive(stream)["type"] == "snapshot"
        locked.keys.revoke("brief")
        assert close_code(stream) == 1008
    assert browser.get("/v1/session").json()["detail"] == "token: it has been revoked"


@pytest.mark.parametrize("headers", FOREIGN)
def test_a_foreign_page_can_neither_use_the_cookie_nor_sign_in(locked, browser, headers):
    body = {"token": locked.secrets["admin"]}
    browser.post("/v1/session", json=body)
    del browser.headers["Origin"]
    assert browser.put("/v1/wards/icu/patients/p1", json={}, headers=headers).status_code == 403
    assert browser.post("/v1/session", json=body, headers=headers).status_code == 403
    assert browser.delete("/v1/session", headers=headers).status_code == 403


@pytest.mark.parametrize(
    ("origin", "passed_on"),
    [
        ("https://ward.example", {"Host": "ward.example"}),
        ("https://ward.example:8443", {"Host": "ward.example:8443"}),
        ("https://ward.example:8443", {"Host": "upstream", "X-Forwarded-Host": "ward.example:8443"}),
        ("https://ward.example:8443", {"Host": "ward.example", "Sec-Fetch-Site": "same-origin"}),
        ("https://listed.example", {"Host": "upstream"}),
    ],
)
def test_behind_an_https_proxy_the_cookie_is_secure(locked, browser, origin, passed_on, monkeypatch):
    monkeypatch.setattr(locked.settings, "allowed_origins", ["https://listed.example:443/"])
    headers = {"Origin": origin, "X-Forwarded-Proto": "https", **passed_on}
    answer = browser.post("/v1/session", json={"token": locked.secrets["viewer"]}, headers=headers)
    cookie = answer.headers["set-cookie"]
    assert "Secure" in cookie
    assert browser.get("/v1/wards", headers={**headers, "Cookie": cookie.partition(";")[0]}).status_code == 200


def test_with_no_tokens_this_machine_is_let_in(service, ward):
    assert service.http.get("/v1/session").json() == {"name": "anonymous", "role": "admin", "wards": None, "open": True}
    for host in ("localhost:9", "[::1]:9", "LOCALHOST"):
        assert service.http.get("/v1/wards", headers={"Host": host, "Origin": f"http://{host}"}).status_code == 200
    with ward.socket("/alarms/stream", origin=service.url) as stream:
        assert receive(stream)["type"] == "snapshot"


@pytest.mark.parametrize(
    "headers",
    [
        *FOREIGN,
        {"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
def test_with_no_tokens_nothing_foreign_is_let_in(service, ward, headers):
    assert service.http.post(ward.path + "/samples", json=samples(1), headers=headers).status_code == 403
    if "Host" not in headers:
        assert refusal_of(ward, "/signals/stream", additional_headers=headers).status_code == 403
    assert ward.get("/patients") == {"patients": []}


@pytest.mark.parametrize("settings", [{"require_token": True}, {"host": "0.0.0.0"}])
def test_some_settings_are_never_open(service, settings):
    with ThreadService(service.store.url, **settings) as strict:
        assert strict.http.get("/v1/wards").status_code == 401
