"""What stops the service from starting, and what it warns of."""

import asyncio
import subprocess

import pytest

from service.process import server as uvicorn_process
from service.settings import Settings
from service.store import addresses, keys
from service.store.operations.start_up_check import check_store
from service.wire.errors import UsageError
from tests.services import ROOT, ThreadService, free_port, quietward
from tests.test_faults.stores import PASSWORD, QUOTED, REDIS, Certificates, Server


def look_at(url):
    asyncio.run(check_store(url, Settings(redis_url=url, store_timeout_seconds=20)))


def refusal(url):
    with pytest.raises(UsageError) as caught:
        look_at(url)
    assert "Xq7" not in str(caught.value)
    return str(caught.value)


def test_a_wrong_password_stops_start_up_and_is_not_shown(server):
    command = quietward("serve", "--port", 0, "--redis-url", server.url.replace(QUOTED, "Xq7-wrong"))
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert ended.returncode == 2
    assert ended.stderr == "quietward: the store did not accept the user name and password in redis_url\n"


def test_a_later_format_stops_start_up(server):
    server.client.set(keys.FORMAT, 99)
    assert "format 99" in refusal(server.url)


def test_a_url_of_the_wrong_kind_stops_start_up(server, tmp_path):
    assert "password" in refusal(server.url.replace(f":{QUOTED}@", ""))
    assert "no cluster" in refusal(server.url.replace("redis:", "redis+cluster:"))
    with Server(tmp_path / "node", "cluster-enabled yes", f"cluster-port {free_port()}") as node:
        assert "redis+cluster://" in refusal(node.url)
        assert "password" in refusal(node.url.replace("redis:", "redis+cluster:").replace(QUOTED, "Xq7-wrong"))
    with Server(tmp_path / "sentinel", sentinel=True) as sentinel:
        assert "password" in refusal(f"redis+sentinel://127.0.0.1:{sentinel.port}/quietward?sentinel_password=Xq7")


@pytest.mark.skipif(not REDIS, reason="a redis-server with TLS is not installed")
def test_a_store_whose_certificate_is_not_trusted_stops_start_up(tmp_path, tls):
    with Server(tmp_path / "server", tls=tls) as server:
        look_at(server.url)
        assert "not trusted" in refusal(server.url.replace(str(tls.ca), str(Certificates(tmp_path / "other").ca)))


def test_a_store_that_is_only_away_does_not_stop_start_up(server, caplog):
    server.kill()
    look_at(server.url)
    assert not caplog.text


@pytest.mark.parametrize(
    ("setting", "value"), [("appendonly", "no"), ("appendfsync", "everysec"), ("maxmemory-policy", "volatile-lru")]
)
def test_a_store_that_may_lose_data_is_warned_of(server, caplog, setting, value):
    look_at(server.url)
    assert not caplog.text
    server.client.config_set(setting, value)
    look_at(server.url)
    (record,) = caplog.records
    assert "MAY LOSE DATA" in record.message
    assert setting in record.message


@pytest.mark.parametrize(
    ("denied", "unknown"),
    [
        (["-info"], None),
        (["-config"], "appendfsync always"),
        (["-info", "-config"], "appendonly yes, appendfsync always, maxmemory-policy noeviction"),
    ],
)
def test_a_store_that_hides_its_settings_is_warned_of(server, caplog, denied, unknown):
    server.client.execute_command("ACL SETUSER", "default", *denied)
    look_at(server.url)
    assert [each.message.rpartition("whether it has ")[2] for each in caplog.records] == [unknown] * bool(unknown)


def test_only_a_service_marks_a_store_of_the_first_format_as_the_present_one(server):
    server.client.set(keys.FORMAT, 1)
    look_at(server.url)
    assert server.client.get(keys.FORMAT) == b"1"
    with ThreadService(server.url):
        assert server.client.get(keys.FORMAT) == b"3"


@pytest.mark.parametrize(
    "url",
    [
        "Xq7",
        "http://:Xq7@127.0.0.1",
        "redis://:Xq7/x@127.0.0.1",
        "redis://:Xq7#x@127.0.0.1",
        "redis://:Xq7?x@127.0.0.1",
        "redis://:Xq7@[127.0.0.1",
        "//[Xq7://",
        "redis://user:Xq7",
        "redis://:Xq7@127.0.0.1,127.0.0.2",
        "redis://:Xq7@127.0.0.1/first",
        "redis://127.0.0.1?pasword=Xq7",
        "redis://:Xq7@127.0.0.1?ssl_ca_certs=ca.pem",
        "rediss://:Xq7@127.0.0.1?ssl_ca_certs=absent.pem",
        "redis+sentinel://:Xq7@127.0.0.1",
        "redis+cluster://:Xq7@127.0.0.1/1",
    ],
)
def test_a_bad_url_is_named_and_not_quoted(url):
    with pytest.raises(UsageError, match=r"^setting redis_url: ") as caught:
        addresses.parse(url)
    assert "Xq7" not in str(caught.value)


def test_a_url_gives_nodes_name_database_and_logins():
    address = addresses.parse(f"redis+sentinel://qw:{QUOTED}@a,[::1]:7/main/2?sentinel_password=a+b")
    assert (address.nodes, address.name, address.db) == ([("a", 26379), ("::1", 7)], "main", 2)
    assert address.login == {"username": "qw", "password": PASSWORD}
    assert address.sentinel_login["password"] == "a+b"
    assert PASSWORD not in repr(address) + address.redact(f"it said {PASSWORD}")


def test_bad_tls_files_are_named(tmp_path, tls):
    other = Certificates(tmp_path)
    for given, cause in [
        ({"tls_key": tls.key}, "give its certificate"),
        ({"tls_cert": tmp_path / "absent"}, "tls_cert: cannot read"),
        ({"tls_cert": tls.certificate}, "its own key"),
        ({"tls_cert": tls.certificate, "tls_key": other.key}, "its own key"),
    ]:
        with pytest.raises(UsageError, match=cause):
            uvicorn_process.check_tls(Settings(**given))
