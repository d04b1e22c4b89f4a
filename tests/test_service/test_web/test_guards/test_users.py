"""Sign-in by OpenID Connect, against a real provider."""

import base64
import contextlib
import json

import httpx
import pytest
from authlib.integrations.starlette_client import StarletteOAuth2App

from service import settings
from service.access.oidc import user_of
from service.store.embedded import EmbeddedStore
from service.wire.errors import UsageError
from tests.services import ThreadService, receive
from tests.test_service.test_web.provider import PROVIDER_WARNINGS, ROLES, provider
from tests.test_service.test_web.test_guards.conftest import Keys, bearer, close_code

pytestmark = PROVIDER_WARNINGS
IDLE = 15 * 60
ICU, CCU = "/v1/wards/icu", "/v1/wards/ccu"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with (
        provider() as configured,
        EmbeddedStore(tmp_path_factory.mktemp("users")) as store,
        ThreadService(store.url, **configured) as running,
    ):
        running.store, running.keys = store, Keys(store.url)
        running.http.headers.update(bearer(running.keys.make()))
        for ward in ("icu", "ccu", "nicu"):
            running.ward(ward).play(2)
        yield running


@pytest.fixture
def browser(site):
    with httpx.Client(base_url=site.url, trust_env=False, timeout=60) as client:
        yield client


def callback_for(browser, subject):
    """The address to which the provider sends a browser back."""
    at_provider = browser.get("/v1/session/oidc/login?ward=icu").headers["location"]
    assert {"prompt", "code_challenge", "nonce"} <= set(httpx.URL(at_provider).params)
    return httpx.post(at_provider, data={"sub": subject}, trust_env=False).headers["location"]


def sign_in(browser, subject):
    return browser.get(callback_for(browser, subject), headers={"Sec-Fetch-Site": "cross-site"})


def stream_of(site, browser):
    cookie = "; ".join(f"{name}={value}" for name, value in browser.cookies.items())
    return site.ward("icu").socket("/alarms/stream", additional_headers={"Cookie": cookie})


def pause(browser, ward=ICU):
    return browser.post(f"{ward}/patients/p1/pause").status_code


def last_actor(site):
    return next(each["by"] for each in site.ward("icu").get("/audit")["entries"] if each["action"] == "pause")


def test_groups_give_a_role_in_each_ward(site, browser):
    assert browser.get("/v1/session").status_code == 401
    assert sign_in(browser, "ana").headers["location"] == "../../../#ward=icu"
    assert [each["id"] for each in browser.get("/v1/wards").json()["wards"]] == ["ccu", "icu"]
    assert (pause(browser), last_actor(site)) == (200, "Ana Silva")
    assert (browser.get(f"{CCU}/patients").status_code, pause(browser, CCU)) == (200, 403)
    assert [browser.get(path).status_code for path in ("/v1/wards/nicu/patients", "/v1/sessions")] == [403, 403]
    browser.get(f"{ICU}/patients/p1/history")
    assert site.ward("icu").get("/audit/reads")["entries"][0]["by"] == "Ana Silva"

    sign_in(browser, "ben")
    listed = browser.get("/v1/sessions").json()["sessions"]
    assert {("user", "Ana Silva"), ("user", "ben@hospital.example")} <= {
        (each["kind"], each["user"]) for each in listed
    }
    copy = dict(browser.cookies)
    browser.delete("/v1/session")
    browser.cookies.update(copy)
    assert browser.get("/v1/session").status_code == 401


def test_a_sign_in_that_does_not_hold_gives_no_session(browser):
    refused = sign_in(browser, "cy")
    assert (refused.status_code, "&lt;b&gt;Cy&lt;/b&gt; is in no group" in refused.text) == (403, True)

    callback = callback_for(browser, "ana")
    assert httpx.get(callback, trust_env=False).status_code == 400
    assert browser.get(httpx.URL(callback).copy_set_param("state", "é")).status_code == 400
    assert browser.get(httpx.URL(callback).copy_set_param("code", "wrong")).status_code == 401
    assert browser.get(httpx.URL(callback).copy_set_param("error", "access_denied")).status_code == 401
    pending = json.loads(base64.b16decode(browser.cookies["quietward_sign_in"]))
    pending["attempt"]["nonce"] = "of another sign-in"
    browser.cookies.clear()
    browser.cookies["quietward_sign_in"] = base64.b16encode(json.dumps(pending).encode()).decode()
    assert browser.get(callback).status_code == 401
    assert browser.get("/v1/session").status_code == 401


@pytest.mark.parametrize(("fault", "status"), [("none", 303), ("signature", 401), ("audience", 401)])
def test_an_id_token_must_be_the_providers_and_meant_for_this_service(site, browser, monkeypatch, fault, status):
    client_id = "another" if fault == "audience" else "quietward"
    at_provider = httpx.URL(browser.get("/v1/session/oidc/login").headers["location"])
    answer = httpx.post(at_provider.copy_set_param("client_id", client_id), data={"sub": "ana"}, trust_env=False)
    callback = httpx.URL(answer.headers["location"])
    form = {
        "grant_type": "authorization_code",
        "code": callback.params["code"],
        "redirect_uri": at_provider.params["redirect_uri"],
    }
    token = httpx.post(
        f"{site.settings.oidc_issuer}/oauth2/token", data=form, auth=(client_id, "s3"), trust_env=False
    ).json()
    if fault == "signature":
        signed, _, signature = token["id_token"].rpartition(".")
        token["id_token"] = f"{signed}.{signature[10:-2]}{signature[:10]}{signature[-2:]}"

    async def fetch(*_, **__):
        return token

    monkeypatch.setattr(StarletteOAuth2App, "fetch_access_token", fetch)
    assert browser.get(callback).status_code == status


def test_only_what_a_person_does_keeps_them_signed_in_and_for_12_hours_at_most(site, browser):
    sign_in(browser, "ana")
    with stream_of(site, browser) as stream:
        for expected in (200, 401):
            site.clock.seconds += IDLE * 0.6
            assert browser.get("/v1/wards", headers={"Quietward-Background": "true"}).status_code == expected
        assert close_code(stream) == 1008
    sign_in(browser, "ana")
    answers = []
    for _ in range(54):
        site.clock.seconds += IDLE * 0.9
        answers.append(browser.get("/v1/session").status_code)
    assert answers == [200] * 53 + [401]


def test_a_station_and_a_phone_go_on_when_the_person_is_signed_out(site, browser):
    browser.post("/v1/session", json={"token": site.keys.make("clinician", ("icu",), "ICU station")})
    sign_in(browser, "ana")
    assert browser.post("/v1/session/display").status_code == 409
    assert (pause(browser), last_actor(site)) == (200, "Ana Silva")
    code = browser.post(f"{ICU}/phones/codes", json={"name": "Dee"}).json()["code"]
    with stream_of(site, browser) as stream, httpx.Client(base_url=site.url, trust_env=False) as phone:
        phone.post("/v1/session/join", json={"code": code}).raise_for_status()
        site.clock.seconds += IDLE
        assert "user" not in browser.get("/v1/session").json()
        assert list(browser.cookies) == ["quietward"]
        assert (pause(browser), last_actor(site)) == (200, "ICU station")
        assert (phone.get("/v1/session").json()["name"], pause(phone)) == ("phone (Dee)", 403)
        site.ward("icu").play(12, "after-idle", SpO2=70)
        while receive(stream, "alarm")["alarm"]["patient"] != "after-idle":
            pass


def test_a_screen_with_no_token_keeps_only_the_live_ward(site, browser):
    sign_in(browser, "ana")
    browser.post("/v1/session/display").raise_for_status()
    with stream_of(site, browser) as stream:
        site.clock.seconds += IDLE
        site.ward("icu").play(12, "display", SpO2=70)
        while (alarm := receive(stream, "alarm")["alarm"])["patient"] != "display":
            pass
    answer = browser.post(f"{ICU}/alarms/{alarm['id']}/acknowledge?by=Dee").json()
    assert answer["acknowledged_by"] == "screen of Ana Silva (Dee)"
    barred = [f"{ICU}/{path}" for path in ("patients/p1/history", "alarms/log", "report", "audit")]
    assert {browser.get(path).status_code for path in [*barred, "/v1/wards/nicu/alarms"]} == {403}
    assert {pause(browser), browser.post("/v1/session/display").status_code} == {403}
    assert browser.post(f"{CCU}/alarms/any/acknowledge").status_code == 403
    # The service has by now seen the stream close, or will renew the session once more at most.
    for _ in range(2):
        site.clock.seconds += 3600
    assert browser.get("/v1/session").status_code == 401


def test_a_provider_that_is_down_stops_new_sign_ins_only(store):
    with contextlib.ExitStack() as provider_is_up:
        configured = provider_is_up.enter_context(provider())
        with ThreadService(store.url, **configured) as site:
            assert site.http.get("/v1/wards").status_code == 401
            sign_in(site.http, "ana")
            callback = callback_for(site.http, "ben")
            provider_is_up.close()
            for failed in (site.http.get(callback), site.http.get("/v1/session/oidc/login?popup=true")):
                assert (failed.status_code, "does not answer" in failed.text) == (502, True)
            assert site.ready()
        with ThreadService(store.url, **configured) as restarted:
            restarted.http.cookies = site.http.cookies
            assert restarted.http.get("/v1/session").json()["name"] == "Ana Silva"


def test_claims_may_be_nested_and_names_are_tidied():
    given = {"oidc_issuer": "https://id.example", "oidc_client_id": "q", "oidc_roles": ROLES}
    chosen = settings.load(**given, oidc_groups_claim="realm_access.roles", oidc_name_claim="upn")
    user = user_of({"sub": "1", "name": "No", "upn": " a\nb ", "realm_access": {"roles": ["ward-it", 7]}}, chosen)
    assert (user.name, user.groups) == ("a b", ("ward-it",))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"oidc_client_id": "q"}, "also needs oidc_issuer and oidc_roles"),
        ({"oidc_issuer": "http://id.example"}, "expected https"),
        ({"oidc_roles": [{"group": "g", "role": "gateway"}]}, "oidc_roles.0.role"),
        ({"oidc_roles": [{"group": "g", "role": "admin", "ward": "icu"}]}, "no such setting"),
        ({"oidc_redirect_url": "https://ward.example/"}, "/v1/session/oidc/callback"),
        ({"oidc_ca_file": "missing.pem"}, "No such file"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(given, cause):
    with pytest.raises(UsageError, match=cause):
        settings.load(**given)
