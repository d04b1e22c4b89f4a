"""Each stated limit gives its refusal, and the service carries on."""

import asyncio
import contextlib
import json
import tracemalloc

import pytest

from service.store import history
from tests.services import START, ThreadService, eventually, receive, samples
from tests.test_service.test_web.test_guards.conftest import answer_to, close_code, raw_request, refusal_of

MIB = 2**20


def post(path, length):
    framing = "Transfer-Encoding: chunked" if length is None else f"Content-Length: {length}"
    return f"POST {path} HTTP/1.1\nHost: localhost\n{framing}\n\n"


@pytest.fixture
def limit(service, monkeypatch):
    """Changes a setting of the shared service for one test."""
    return lambda name, value: monkeypatch.setattr(service.settings, name, value)


@pytest.mark.parametrize(
    ("path", "most"),
    [("/v1/wards/w/samples", 16 * MIB), ("/v1/wards/w/patients/p/pause", 65_536), ("/v1/session", 4096)],
)
def test_a_declared_length_is_refused_before_the_body_is_sent(service, path, most):
    with raw_request(service, post(path, most + 1)) as connection:
        status, problem = answer_to(connection)
    assert (status, problem["detail"]) == (413, f"body: expected at most {most} bytes")


def test_a_body_of_no_declared_length_is_refused_as_it_grows(service, limit):
    limit("max_body_bytes", 10_000)
    with raw_request(service, post("/v1/wards/w/samples", None), b"%x\r\n" % 20_000 + b" " * 10_001) as connection:
        assert answer_to(connection)[0] == 413


def test_a_slow_body_is_given_up(service, limit):
    limit("body_timeout_seconds", 0.1)
    with raw_request(service, post("/v1/wards/w/samples", 100), b"[") as connection:
        assert answer_to(connection)[0] == 408
        assert connection.recv(1) == b""


def test_many_large_bodies_are_refused_while_live_ones_pass(service, ward):
    def status(size):
        return service.http.post(ward.path + "/samples", content=json.dumps(samples(1)).ljust(size)).status_code

    with contextlib.ExitStack() as stack:
        for _ in range(4):
            head = post(ward.path + "/samples", 16 * MIB).replace("\n\n", "\nExpect: 100-continue\n\n")
            assert b" 100 " in stack.enter_context(raw_request(service, head)).recv(100)
        assert (status(MIB), status(100_000)) == (503, 200)
    eventually(lambda: status(MIB) == 200)


@pytest.mark.parametrize("element", [b"[]", b"{}", b"0"])
def test_millions_of_tiny_elements_are_refused_unparsed(service, ward, element):
    body = b"[%s0]" % ((element + b",") * 1_500_000)
    tracemalloc.start()
    try:
        answer = service.http.post(ward.path + "/samples", content=body)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert answer.status_code == 413 and "send it in parts" in answer.json()["detail"]
    assert peak < 4 * len(body)
    with ward.socket("/ingest") as socket:
        socket.send(body.decode())
        assert receive(socket)["status"] == 413


@pytest.mark.parametrize("depth", [200, 900, 1020, 30_000])
def test_deep_nesting_is_refused(service, ward, depth):
    nested = "[" * depth + "]" * depth
    for method, path in [("POST", "/samples"), ("PUT", "/patients/p1/limits"), ("PUT", "/patients/p1")]:
        assert service.http.request(method, ward.path + path, content=nested).status_code in (400, 422)
    with ward.socket("/ingest") as socket:
        socket.send(f'{{"id": {nested * (depth > 512) or 1}, "samples": {{"a": {nested}}}}}')
        assert receive(socket)["type"] == "error"


def test_a_message_that_is_too_large_closes_its_socket(ward):
    with ward.socket("/ingest") as socket:
        # The header of a masked text frame of 1 GiB.
        socket.socket.sendall(b"\x81\xff" + (2**30).to_bytes(8) + bytes(4))
        assert close_code(socket) == 1009


def test_a_batch_has_its_most_samples(ward, limit):
    limit("max_batch_samples", 5)
    assert ward.request("POST", "/samples", samples(6)).json()["detail"] == "samples: expected at most 5 at once, not 6"
    assert ward.send(samples(5))["accepted"] == 5


def test_hours_of_buffered_samples_are_within_the_limits(service, ward):
    # Of a bed that is rejected, since only the way in is on test.
    body = json.dumps(samples(1) + samples(49_999, patient=""))
    assert service.http.post(ward.path + "/samples", content=body).json()["accepted"] == 1


def test_a_full_queue_refuses_large_batches_first(service, ward, monkeypatch):
    monkeypatch.setattr(service.engine, "queued", service.settings.max_queued_samples)
    refused = ward.request("POST", "/samples", samples(501, START - 1000))
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert ward.send(samples(1))["accepted"] == 1


def test_identifiers_urls_and_headers_have_their_lengths(service, ward):
    assert ward.send(samples(1, patient="p" * 128))["accepted"] == 1
    for answer in (
        ward.request("POST", "/samples", samples(1, patient="p" * 129)),
        ward.request("PUT", "/patients/p1", {"bed": "b" * 129}),
        ward.request("GET", "/patients/" + "p" * 129),
        service.ward("w" * 129).request("GET", "/alarms"),
    ):
        assert answer.status_code == 422 and "at most 128" in answer.json()["detail"]
    assert ward.request("GET", "/alarms", x="x" * 8192).status_code == 414
    assert service.http.get("/healthz", headers={"X": "x" * 65_537}).status_code == 431


@pytest.mark.parametrize("setting", ["max_ward_patients", "max_patients"])
def test_there_is_a_most_patients(ward, limit, setting):
    ward.send(samples(1))
    limit(setting, 1)
    receipt = ward.send(samples(1, START + 1) + samples(1, patient="p2"))
    assert receipt["accepted"] == 1 and "its most patients, 1" in receipt["rejected"][0]["reason"]
    assert ward.request("PUT", "/patients/p2", {}).status_code == 409


def test_there_is_a_most_wards(service, ward, limit):
    ward.send(samples(1))
    limit("max_wards", 1)
    assert service.ward("one more").request("POST", "/samples", samples(1)).status_code == 409
    assert ward.send(samples(1, START + 1))["accepted"] == 1


def test_there_is_a_most_subscribers_and_sockets(ward, limit):
    limit("max_subscribers", 1)
    with ward.socket("/alarms/stream") as first:
        receive(first)
        with ward.socket("/signals/stream") as second:
            assert close_code(second) == 1013
        limit("max_sockets", 1)
        assert b"its most sockets, 1" in refusal_of(ward, "/ingest").body


def test_history_has_its_most_rows(service, ward, monkeypatch):
    ward.send(samples(1000, START - 1000))
    monkeypatch.setattr(history, "MAX_ROWS", 100)
    eventually(lambda: "ask for it in parts" in ward.request("GET", "/patients/p1/history").text)


def test_reads_of_history_take_turns_and_hold_up_nothing_else(service, ward, monkeypatch):
    ward.send(samples(1))
    read, begun, go = history.read, [], []

    async def held(*arguments, **options):
        begun.append(1)
        while not go:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return await read(*arguments, **options)

    monkeypatch.setattr(history, "read", held)
    head = f"GET {ward.path}/patients/p1/history HTTP/1.1\nHost: localhost\n\n"
    with contextlib.ExitStack() as stack:
        connections = [stack.enter_context(raw_request(service, head)) for _ in range(20)]
        eventually(lambda: len(begun) >= 8)
        assert (len(ward.get("/patients")["patients"]), len(begun)) == (1, 8)
        go.append(1)
        assert [answer_to(connection)[0] for connection in connections] == [200] * 20


def test_requests_have_a_rate_and_samples_do_not(service):
    with ThreadService(service.store.url, max_requests_per_second=1) as slow:
        ward = slow.ward("rated")
        assert [ward.request("GET", "/alarms").status_code for _ in range(10)] == [200] * 10
        eventually(lambda: ward.request("GET", "/alarms").status_code == 429)
        assert all(ward.send([sample])["accepted"] for sample in samples(20))


@pytest.mark.parametrize("kind", [None, "application/x-www-form-urlencoded", "text/plain"])
def test_json_needs_no_content_type(service, ward, kind):
    def send(method, path, body):
        return service.http.request(
            method, ward.path + path, content=body, headers={"Content-Type": kind} if kind else {}
        )

    assert send("POST", "/samples", json.dumps(samples(1))).json()["accepted"] == 1
    assert send("PUT", "/patients/p1/limits", '{"HR": {"low": 45}}').json()["HR"]["low"] == 45
    assert send("POST", "/patients/p1/pause", "seconds=60").json()["detail"].startswith("body: expected JSON")


def test_a_compressed_body_is_named_as_such(service, ward):
    answer = service.http.post(ward.path + "/samples", content=b"\x1f\x8b", headers={"Content-Encoding": "gzip"})
    assert (answer.status_code, answer.json()["field"]) == (415, "Content-Encoding")


@pytest.mark.parametrize("text", ["\\ud800", "a\\u0000", "a\\r\\nb"])
def test_text_that_cannot_be_stored_is_refused(service, ward, text):
    ward.send(samples(1))
    for method, path, body in [
        ("PUT", "/patients/p1", '{"bed": "%s"}'),
        ("PUT", "/patients/p1", '{"%s": 1}'),
        ("PUT", "/patients/p1/limits", '{"%s": {}}'),
        ("PUT", "/patients/p1/limits", '{"HR": {"%s": 1}}'),
        ("POST", "/patients/p1/standby", '{"variables": ["%s"]}'),
        ("POST", "/alarms/x/acknowledge", '{"by": "%s"}'),
    ]:
        assert service.http.request(method, ward.path + path, content=body % text).status_code == 422


def test_no_identifier_reaches_a_csv_or_its_headers(ward):
    ward.send(samples(30, START - 30, patient='=1+1,"x"'))
    for route in ("history", "segments"):
        answer = ward.request("GET", f'/patients/=1+1,"x"/{route}', format="csv").raise_for_status()
        assert "1+1" not in answer.text + str(answer.headers)
