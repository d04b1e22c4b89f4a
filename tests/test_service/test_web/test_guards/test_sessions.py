"""Stations' and phones' sessions: how they begin, how they end, and what they outlast."""

import hashlib
from urllib.parse import parse_qs, urlsplit

import httpx
import pytest
import redis
import segno

from tests.services import ThreadService, eventually, receive
from tests.test_service.test_delivery.phones import Phone, assign, ring
from tests.test_service.test_web.test_guards.conftest import Keys, bearer, close_code, refusal_of

DAY = 86_400


def ask(service, method, path, cookie=None, body=None):
    """One request from a browser that has this cookie and no other."""
    headers = {"Cookie": f"quietward={cookie}"} if cookie else {}
    return httpx.request(
        method, service.url + path, headers=headers, json=body, trust_env=False, verify=False, timeout=60
    )


def sign_in(service, secret):
    return ask(service, "POST", "/v1/session", body={"token": secret}).raise_for_status().cookies["quietward"]


def works(service, cookie):
    return ask(service, "GET", "/v1/catalogue", cookie).status_code == 200


def stream_of(service, cookie):
    return service.ward("icu").socket("/alarms/stream", additional_headers={"Cookie": f"quietward={cookie}"})


def invite(ward, **body):
    return ward.request("POST", "/phones/codes", body).raise_for_status().json()


def join(service, code, **body):
    return ask(service, "POST", "/v1/session/join", body={"code": code, **body})


@pytest.fixture(scope="module")
def replica(locked):
    with ThreadService(locked.store.url, locked.clock) as running:
        yield running


def test_signing_out_ends_a_copy_everywhere_and_no_other_session(locked, replica):
    secret = locked.keys.make("clinician")
    cookie, other = sign_in(locked, secret), sign_in(locked, secret)
    with stream_of(replica, cookie) as stream:
        receive(stream)
        assert ask(locked, "DELETE", "/v1/session", cookie).status_code == 204
        assert close_code(stream) == 1008
    assert not works(locked, cookie) and not works(replica, cookie) and works(replica, other)


def test_a_session_lasts_while_it_is_used(locked):
    secret = locked.keys.make("viewer")
    used, left = sign_in(locked, secret), sign_in(locked, secret)
    for _ in range(2):
        locked.clock.seconds += 29 * DAY
        assert works(locked, used)
    assert not works(locked, left)


def test_a_cookie_of_the_first_release_works_until_its_browser_signs_out(locked, replica):
    secret = locked.keys.make("viewer")
    old = hashlib.sha256(secret.encode()).hexdigest()
    new = ask(locked, "GET", "/v1/session", old).raise_for_status().cookies["quietward"]
    assert new != old and works(replica, old) and works(replica, new)
    ask(locked, "DELETE", "/v1/session", new).raise_for_status()
    eventually(lambda: not works(replica, old))
    locked.clock.seconds += 500 * DAY
    assert works(locked, sign_in(locked, secret)) and not works(locked, old)
    assert locked.http.get("/v1/session", headers=bearer(secret)).status_code == 200


def test_an_admin_ends_one_session_within_their_own_wards(locked):
    cookie = sign_in(locked, locked.keys.make("viewer", ("icu", "ccu"), "two wards"))
    (entry,) = (each for each in locked.http.get("/v1/sessions").json()["sessions"] if each["token"] == "two wards")
    path, lesser = f"/v1/sessions/{entry['id']}", bearer(locked.keys.make("admin", ("icu",)))
    assert locked.http.delete(path, headers=lesser).status_code == 404 and works(locked, cookie)
    assert locked.http.delete(path).status_code == 204 and not works(locked, cookie)


def test_a_token_has_only_so_many_sessions(locked, monkeypatch):
    monkeypatch.setattr("service.access.sessions._MOST_A_TOKEN", 2)
    secret, cookies = locked.keys.make("viewer"), []
    for _ in range(3):
        cookies.append(sign_in(locked, secret))
        locked.clock.seconds += 1
    assert [works(locked, cookie) for cookie in cookies] == [False, True, True]


def test_a_phone_joins_once_and_may_only_answer_in_its_ward(locked, replica):
    ward = locked.ward("east wing")
    code = invite(ward, page="https://ward.example/#old")
    assert parse_qs(urlsplit(code["url"]).fragment) == {"ward": ["east wing"], "join": [code["code"]]}
    assert [[int(dot) for dot in row] for row in code["qr"]] == list(map(list, segno.make_qr(code["url"]).matrix))
    assert join(replica, code["code"]).json()["field"] == "name"
    joined = join(replica, code["code"].lower().replace("-", " "), name="Ana").raise_for_status()
    assert [joined.json()[key] for key in ("person", "role", "wards")] == ["Ana", "responder", ["east wing"]]
    assert join(locked, code["code"], name="Ben").status_code == 401
    cookie = joined.cookies["quietward"]
    for request_line in (
        "GET /v1/wards/icu/alarms",
        f"POST {ward.path}/phones/codes",
        f"DELETE {ward.path}/patients/p1",
    ):
        assert ask(locked, *request_line.split(" ", 1), cookie).status_code == 403

    ward = locked.ward("east%20wing")
    assign(ward, "p1")
    with Phone(ward, additional_headers={"Cookie": f"quietward={cookie}"}) as phone:
        eventually(lambda: phone.online()["Ana"])
        ring(ward, "p1")
        (call,) = eventually(phone.calls)
        ask(replica, "POST", f"{ward.path}/calls/{call['id']}/accept", cookie, {"by": "Ben"}).raise_for_status()
    assert ward.alarms()[0]["acknowledged_by"] == "admin (Ana)"
    assert ward.request("DELETE", "/phones/Ana").status_code == 204
    eventually(lambda: not works(replica, cookie))
    actions = [entry["action"] for entry in ward.get("/audit")["entries"]]
    assert {"invite", "join", "dismiss"} < set(actions)


def test_a_code_lasts_two_minutes_and_a_phone_a_shift(locked):
    ward = locked.ward("icu")
    late, prompt = invite(ward, name="Ana"), invite(ward, name="Ana")
    cookie = join(locked, prompt["code"], name="Ben").cookies["quietward"]
    locked.clock.seconds += 120
    assert join(locked, late["code"]).status_code == 401
    locked.clock.seconds += 13 * 3600
    assert ask(locked, "GET", "/v1/session", cookie).json()["person"] == "Ana"
    with stream_of(locked, cookie) as stream:
        receive(stream)
        locked.clock.seconds += 3600
        assert not works(locked, cookie)
        sign_in(locked, locked.secrets["viewer"])
        assert close_code(stream) == 1008


@pytest.mark.parametrize("joins_first", [True, False])
def test_a_phone_stays_signed_in_for_a_long_shift_and_no_longer(locked, joins_first):
    ward = locked.ward(f"long shift {joins_first}")
    if not joins_first:
        assign(ward, "p1", hours=24)
    cookies = [join(locked, invite(ward, name=name)["code"]).cookies["quietward"] for name in ("ana", "Ben", "Cy")]
    if joins_first:
        assign(ward, "p1", hours=24)
    locked.clock.seconds += 24 * 3600 - 1
    assert [works(locked, cookie) for cookie in cookies] == [True, True, False]
    locked.clock.seconds += 1
    assert not any(works(locked, cookie) for cookie in cookies)


def test_a_phone_is_listed_until_it_is_signed_out_and_then_is_nobody_even_with_no_tokens(store):
    with ThreadService(store.url) as service:
        ward = service.ward("icu")
        ana, ben = (join(service, invite(ward, name=name)["code"]).cookies["quietward"] for name in ("Ana", "Ben"))
        listed = [(each["name"], each["online"], bool(each["joined_at"])) for each in ward.get("/phones")["phones"]]
        assert listed == [("Ana", False, True), ("Ben", False, True)]

        assert ward.request("DELETE", "/phones/ana").status_code == 204
        assert "set-cookie" not in ask(service, "DELETE", "/v1/session", ben).headers
        assert ward.get("/phones") == {"phones": []}
        for cookie in (ana, ben):
            answer = ask(service, "GET", "/v1/session", cookie)
            assert (answer.status_code, answer.json()["field"]) == (401, "code")
        assert "Max-Age=0" in ask(service, "DELETE", "/v1/session", ben).headers["set-cookie"]


def test_a_viewer_cannot_pose_as_a_phone(locked):
    headers = bearer(locked.secrets["viewer"])
    assert refusal_of(locked.ward("icu"), "/calls/stream?name=Ana", additional_headers=headers).status_code == 403


def test_a_phone_that_joined_an_open_service_is_out_once_there_is_a_token(store):
    with ThreadService(store.url) as service:
        cookie = join(service, invite(service.ward("icu"), name="Ana")["code"]).cookies["quietward"]
        assert ask(service, "GET", "/v1/session", cookie).json()["name"] == "Ana"
        Keys(store.url).make()
        eventually(lambda: not works(service, cookie))


def test_sessions_outlast_an_outage_an_emptied_store_and_a_restart(store):
    secret = Keys(store.url).make("clinician")
    with ThreadService(store.url) as one, ThreadService(store.url) as two:
        before, ended = sign_in(one, secret), sign_in(one, secret)
        assert works(two, before)
        with store._starting:
            store.process.kill()
            during = sign_in(one, secret)
            assert works(two, before) and works(two, during) and not works(two, "x" + during)
            ask(one, "DELETE", "/v1/session", ended).raise_for_status()
        eventually(lambda: not works(two, ended))
        with redis.Redis.from_url(store.url) as client:
            client.flushall()
            eventually(
                lambda: (
                    [client.hlen(f"qw:{{/}}:{key}") for key in ("tokens", "sessions", "sessions:ended")] == [1, 2, 1]
                )
            )
            assert before.encode() not in b"".join(client.hvals("qw:{/}:sessions"))
    with ThreadService(store.url) as restarted:
        assert [works(restarted, cookie) for cookie in (before, during, ended)] == [True, True, False]
