import asyncio
import contextlib
import http.client
import itertools
import json
import socket

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from service.access import tokens
from service.settings import Settings
from service.store.connection import Store
from service.store.embedded import EmbeddedStore
from tests.services import ThreadService

_names = itertools.count()


class Keys:
    """Makes and revokes tokens in a store."""

    def __init__(self, url):
        self.url = url

    def make(self, role="admin", wards=None, name=None, expires_at=None):
        return self._run(tokens.create, name or f"{role} {next(_names)}", tokens.Role(role), wards, expires_at)

    def revoke(self, name):
        self._run(tokens.revoke, name)

    def _run(self, work, *arguments):
        async def run():
            store = Store(self.url, Settings(store_timeout_seconds=20))
            try:
                return await work(store, *arguments)
            finally:
                await store.close()

        return asyncio.run(run())


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    """A service with a token of each role in `secrets`. Its own client is the admin."""
    with EmbeddedStore(tmp_path_factory.mktemp("locked")) as store:
        keys = Keys(store.url)
        secrets = {role.value: keys.make(role, name=role.value) for role in tokens.Role}
        with ThreadService(store.url) as running:
            running.store, running.keys, running.secrets = store, keys, secrets
            running.http.headers.update(bearer(secrets["admin"]))
            yield running


def refusal_of(ward, path, **options):
    """The answer to a socket's handshake that must fail."""
    with pytest.raises(InvalidStatus) as refused, ward.socket(path, **options):
        pass
    return refused.value.response


def close_code(stream):
    with pytest.raises(ConnectionClosed) as closed:
        for _ in range(30):
            stream.recv(30)
    return closed.value.rcvd and closed.value.rcvd.code


@contextlib.contextmanager
def raw_request(service, head, body=b""):
    """A connection on which a request has been begun. `answer_to` reads the rest."""
    with socket.create_connection(("127.0.0.1", service.port), 30) as connection:
        connection.sendall(head.replace("\n", "\r\n").encode() + body)
        yield connection


def answer_to(connection):
    with http.client.HTTPResponse(connection) as response:
        response.begin()
        return response.status, json.loads(response.read())
