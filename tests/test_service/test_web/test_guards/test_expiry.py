import json

import pytest
from typer.testing import CliRunner

from service.commands.token import app
from service.wire import times
from service.wire.errors import UsageError
from tests.services import eventually, samples
from tests.test_service.test_web.test_guards.conftest import bearer, close_code

HOUR, DAY = 3600, 86_400


def warnings(ward):
    return [(each["priority"], each["detail"]) for each in ward.alarms() if each["condition"] == "token_expiring"]


def warned(ward, priority, words):
    eventually(lambda: [(each, words in detail) for each, detail in warnings(ward)] == [(priority, True)])


def test_a_ward_is_warned_of_its_gateways_token_until_that_is_revoked(locked):
    ward, other, clock = locked.ward("Fed"), locked.ward("other"), locked.clock
    other.play(1)
    expiry = (clock.seconds + 8 * DAY) * 1000
    gateway, reader = (bearer(locked.keys.make(role, None, f"old {role}", expiry)) for role in ("gateway", "viewer"))

    def send(seconds_later):
        clock.seconds += seconds_later
        # Nothing depends on a token that only reads the census.
        locked.http.get(f"{ward.path}/patients", headers=reader)
        return locked.http.post(f"{ward.path}/samples", json=samples(1, clock.seconds), headers=gateway)

    send(0).raise_for_status()
    send(1.5 * DAY).raise_for_status()
    warned(ward, "low", "old gateway will be cut off in under 7 days")
    send(6.5 * DAY - HOUR).raise_for_status()
    warned(ward, "medium", "in under an hour")
    refused = send(HOUR)
    assert (refused.status_code, f"it expired at {times.text(expiry)}" in refused.text) == (401, True)
    send(2 * HOUR)
    warned(ward, "medium", "passes no readings")
    assert warnings(other) == []
    locked.keys.revoke("old gateway")
    eventually(lambda: warnings(ward) == [])


def test_a_stations_stream_and_session_end_with_its_token(locked):
    ward, clock = locked.ward("watched"), locked.clock
    ward.play(1)
    secret = locked.keys.make("clinician", ("watched",), "station 9", (clock.seconds + DAY) * 1000)
    cookie = {"Cookie": locked.http.post("/v1/session", json={"token": secret}).headers["set-cookie"].split(";")[0]}
    locked.http.cookies.clear()
    with ward.socket("/alarms/stream", additional_headers=cookie) as stream:
        clock.seconds += DAY - 60
        warned(ward, "medium", "station 9 will be cut off")
        clock.seconds += 60
        assert close_code(stream) == 1008
    warned(ward, "medium", "passes no alarms")
    assert "expired" in locked.http.get("/v1/session", headers={**cookie, "Authorization": ""}).json()["detail"]
    assert locked.http.post("/v1/session", json={"token": secret}).status_code == 401
    # Its name is free again, and taking it ends the alarm.
    locked.keys.make("clinician", name="station 9")
    eventually(lambda: warnings(ward) == [])


def test_the_command_takes_a_span_or_a_date(locked):
    def token(*arguments):
        return CliRunner().invoke(app, [*arguments, "--redis-url", locked.store.url], catch_exceptions=False).stdout

    began = times.now()
    for given in ("90d", "2099-01-31", "2099-01-31T09:00:00+01:00"):
        token("create", given, "--role", "viewer", "--expires", given)
    listed = {each["name"]: each["expires_at"] for each in json.loads(token("list", "--json"))}
    assert began <= times.parse(listed["90d"]) - 90 * DAY * 1000 <= times.now() + 1000
    assert (listed["2099-01-31"], listed["admin"]) == ("2099-01-31T00:00:00Z", None)
    assert listed["2099-01-31T09:00:00+01:00"] == "2099-01-31T08:00:00Z"
    for wrong in ("90", "0d", "-1d", "soon", "2001-01-01", "2099-02-30", "9" * 400 + "d", ""):
        with pytest.raises(UsageError, match="--expires"):
            token("create", "wrong", "--role", "viewer", "--expires", wrong)


def test_any_action_can_carry_a_name(locked):
    ward = locked.ward("named")
    ward.play(1)
    ward.request("PUT", "/patients/p1/limits", {"HR": {"low": 45}}, by="Ana").raise_for_status()
    assert ward.get("/audit")["entries"][0]["by"] == "admin (Ana)"
    assert ward.request("POST", "/patients/p1/pause", by="a\nb").status_code == 422
