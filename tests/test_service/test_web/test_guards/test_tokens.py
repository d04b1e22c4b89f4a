"""A token's life: the command, revoking, and what happens when the store fails."""

import contextlib
import itertools
import json
import signal

import pytest
import redis
from typer.testing import CliRunner

from service.access import check_exposure, tokens
from service.access.rate_limit import RateLimiter
from service.commands import cli
from service.settings import Settings
from service.store.embedded import EmbeddedStore
from service.wire.errors import UsageError
from tests.services import ThreadService, eventually, receive, samples
from tests.test_service.test_web.test_guards.conftest import Keys, bearer, close_code


def token(*arguments):
    return CliRunner().invoke(cli.app, ["token", *map(str, arguments)], catch_exceptions=False).stdout


def status(service, secret=None):
    return service.http.get("/v1/session", headers=bearer(secret) if secret else {}).status_code


def test_the_command_works_on_a_stopped_and_a_running_service(tmp_path):
    place = ("--data-dir", tmp_path / "data")
    (early,) = token("create", "[b]gate", "--role", "gateway", "--ward", "icu", "--ward", "ccu", *place).splitlines()
    with EmbeddedStore(tmp_path / "data") as store, ThreadService(store.url) as service:
        late = token("create", "nurse", "--role", "Clinician", *place).strip()
        assert (status(service), status(service, early), status(service, late)) == (401, 200, 200)
        token("revoke", "nurse", "--redis-url", store.url)
        eventually(lambda: status(service, late) == 401)
        listed = json.loads(token("list", "--json", *place))
        assert [(each["name"], each["role"], each["wards"], bool(each["revoked_at"])) for each in listed] == [
            ("[b]gate", "gateway", ["icu", "ccu"], False),
            ("nurse", "clinician", None, True),
        ]
        assert token("list", *place).splitlines()[1].split()[:4] == ["[b]gate", "gateway", "icu,", "ccu"]
    kept = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    assert b"nurse" in kept
    assert not any(secret.encode() in kept for secret in (early, late, tokens.cookie_of(early)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["create", "admin", "--role", "admin"], "already a token named"),
        (["create", "anonymous", "--role", "admin"], "another name"),
        (["create", "a\nb", "--role", "admin"], "NAME: expected printable"),
        (["create", "a", "--role", "nurse"], "--role: expected one of gateway, viewer"),
        (["create", "a", "--role", "viewer", "--ward", ""], "--ward: expected text"),
        (["revoke", "nobody"], "no token in force"),
    ],
)
def test_the_command_names_a_fault(locked, arguments, cause):
    with pytest.raises(UsageError, match=cause):
        token(*arguments, "--redis-url", locked.store.url)


def test_the_command_names_its_store_and_says_when_it_is_new(tmp_path, monkeypatch, locked):
    def said(name, *place):
        return CliRunner().invoke(cli.app, ["token", "create", name, "--role", "viewer", *place]).stderr

    monkeypatch.chdir(tmp_path)
    first, second = said("first"), said("second")
    assert (str(tmp_path / "quietward-data") in first, "store is new" in first) == (True, True)
    assert (str(tmp_path / "quietward-data") in second, "store is new" in second) == (True, False)
    assert f"the store at {locked.store.url.removeprefix('unix://')}" in said("third", "--redis-url", locked.store.url)


def test_the_command_says_when_it_has_no_store(tmp_path):
    for folder in (tmp_path / "misspelt", tmp_path):
        with pytest.raises(UsageError, match="there is no store in"):
            token("list", "--data-dir", folder)
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(UsageError, match="the store cannot be used"):
        token("list", "--redis-url", f"unix://{tmp_path}/none")


def test_revoking_closes_sockets_and_streams_on_every_replica(locked):
    headers = bearer(locked.keys.make("admin", name="leaver"))
    with ThreadService(locked.store.url) as second, contextlib.ExitStack() as stack:
        sockets = [
            stack.enter_context(replica.ward("icu").socket(path, additional_headers=headers))
            for replica in (locked, second)
            for path in ("/ingest", "/alarms/stream", "/signals/stream")
        ]
        other = bearer(locked.secrets["gateway"])
        stays = stack.enter_context(second.ward("icu").socket("/ingest", additional_headers=other))
        response = stack.enter_context(second.http.stream("GET", "/v1/wards/icu/alarms/events", headers=headers))
        lines = response.iter_lines()
        assert "event: snapshot" in lines
        locked.keys.revoke("leaver")
        assert [close_code(each) for each in sockets] == [1008] * 6
        assert len(list(itertools.islice(lines, 30))) < 30
        stays.send(json.dumps({"id": 1, "samples": samples(1)}))
        assert receive(stays)["accepted"] == 1


def test_the_first_token_locks_the_service_for_good(store):
    keys = Keys(store.url)
    with ThreadService(store.url) as service, service.ward("icu").socket("/alarms/stream") as stream:
        secret = keys.make(name="only")
        assert close_code(stream) == 1008
        keys.revoke("only")
        eventually(lambda: status(service, secret) == 401)
        assert status(service) == 401
    with ThreadService(store.url) as restarted:
        assert status(restarted) == 401


def test_an_emptied_store_gets_its_tokens_and_revocations_back(store):
    keys = Keys(store.url)
    kept, revoked = keys.make(), keys.make(name="gone")
    with redis.Redis.from_url(store.url) as client:
        backup = client.hgetall(tokens.RECORDS)
        keys.revoke("gone")
        current = client.hgetall(tokens.RECORDS)
        with ThreadService(store.url) as service:
            for restored in ({}, backup):
                client.flushall()
                for digest, record in restored.items():
                    client.hset(tokens.RECORDS, digest, record)
                client.xadd(tokens.CHANGES, {"changed": 1})
                assert (status(service), status(service, kept), status(service, revoked)) == (401, 200, 401)
                eventually(lambda: client.hgetall(tokens.RECORDS) == current)


def test_while_the_store_is_away_known_tokens_work_and_nothing_else_does(store):
    secret = Keys(store.url).make()
    with ThreadService(store.url, store_timeout_seconds=0.5) as running:
        eventually(lambda: status(running, secret) == 200)
        store.process.send_signal(signal.SIGSTOP)
        with ThreadService(store.url, store_timeout_seconds=0.5) as newcomer:
            try:
                answer = running.http.post("/v1/wards/icu/samples", json=samples(1), headers=bearer(secret))
                assert answer.status_code == 202
                assert (status(running), status(running, "qw_wrong")) == (401, 401)
                assert running.http.post("/v1/session", json={"token": secret}).status_code == 200
                assert (status(newcomer), status(newcomer, secret)) == (503, 503)
            finally:
                store.process.send_signal(signal.SIGCONT)
            eventually(lambda: status(newcomer, secret) == 200)
            assert status(newcomer) == 401


def test_other_machines_are_served_only_with_a_token(store):
    keys, exposed = Keys(store.url), Settings(host="0.0.0.0", data_dir="my data")
    for host in ("127.0.0.1", "localhost", "::1"):
        check_exposure(Settings(host=host), store.url)
    with pytest.raises(UsageError, match="quietward token create NAME --role admin --data-dir 'my data'"):
        check_exposure(exposed, store.url)
    keys.make(name="only")
    check_exposure(exposed, store.url)
    keys.revoke("only")
    with pytest.raises(UsageError):
        check_exposure(exposed, store.url)


def test_wrong_tokens_are_slowed_and_hold_up_no_right_one(locked):
    assert any(status(locked, "qw_wrong") == 429 for _ in range(1000))
    assert status(locked, locked.secrets["viewer"]) == 200


def test_a_rate_allows_a_burst_and_then_its_pace_to_each_caller():
    now = 1000.0
    rate = RateLimiter(10, 30, lambda: now)
    assert sum(rate.allows("a") for _ in range(100)) == 30
    assert rate.allows("b")
    now += 1
    assert sum(rate.allows("a") for _ in range(100)) == 10
    now += 3600
    assert sum(rate.allows("a") for _ in range(100)) == 30
