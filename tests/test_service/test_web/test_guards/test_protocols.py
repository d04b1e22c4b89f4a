"""What arrives before the application is called: headers, and parts of messages."""

import contextlib
import json
import time

import pytest

from service.web.guards.protocols import bounded_protocols
from tests.services import ThreadService, receive, samples
from tests.test_service.test_web.test_guards.conftest import answer_to, close_code, raw_request

SIZE = 400_000
HEAD = "GET /healthz HTTP/1.1\nHost: localhost\n"


@pytest.fixture(scope="module")
def bounded(service):
    running = ThreadService(service.store.url, body_timeout_seconds=0.5, max_body_bytes=SIZE, max_buffered_bytes=SIZE)
    vars(running._server.config).update(bounded_protocols(running.settings))
    with running:
        yield running


def test_endless_headers_are_refused(bounded):
    with raw_request(bounded, HEAD + "X: ", b"x" * 65_536) as connection:
        assert answer_to(connection)[0] == 431


def test_slow_headers_are_given_up_and_a_quiet_socket_is_not(bounded):
    with (
        bounded.ward("quiet").socket("/ingest") as socket,
        raw_request(bounded, "") as mute,
        raw_request(bounded, HEAD + "\n") as reused,
    ):
        assert answer_to(reused)[0] == 200
        reused.sendall(b"GET /")
        assert mute.recv(1) == reused.recv(1) == b""
        socket.send(json.dumps({"id": 1, "samples": samples(1)}))
        assert receive(socket)["accepted"] == 1


def test_unfinished_messages_share_a_budget_that_finished_ones_give_back(bounded):
    ward, message = bounded.ward("full"), json.dumps({"id": 1, "samples": samples(1)})
    with contextlib.ExitStack() as stack:
        *hoarders, last, live = (stack.enter_context(ward.socket("/ingest", close_timeout=0.1)) for _ in range(4))
        for _ in range(5):
            live.send(message.ljust(SIZE))
            assert receive(live)["type"] == "receipt"
        for socket in hoarders:
            # A masked text frame that lacks its last bytes.
            socket.socket.sendall(b"\x81\xff" + SIZE.to_bytes(8) + bytes(SIZE - 1000))
        time.sleep(0.2)
        last.socket.sendall(b"\x81\xff" + SIZE.to_bytes(8) + bytes(262_144))
        assert close_code(last) == 1013
        live.send(message.ljust(10_000))
        assert receive(live)["type"] == "receipt"
