"""Store URLs, and the client that each stands for. No message here quotes one, as it may hold a password."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from service.wire.errors import UsageError

_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "redis+cluster", "rediss+cluster", "unix")
_TLS_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_TLS_OPTIONS = (*_TLS_FILES, "ssl_check_hostname", "ssl_cert_reqs")
_OPTIONS = ("db", "username", "password", "sentinel_username", "sentinel_password", *_TLS_OPTIONS)
_URL = re.compile(r"([\w+]+)://([^/?#]*)(.*)")
_ESCAPE = "in a password, write / ? # @ and % as %2F %3F %23 %40 and %25"
# Each stream that is followed holds a connection.
_MAX_CONNECTIONS = 10_000


@dataclass(frozen=True, slots=True)
class Address:
    """`topology` is "sentinel", "cluster" or empty. `name` is a Sentinel's for its primary, or a socket's path."""

    topology: str
    nodes: list[tuple[str, int]]
    name: str
    db: int
    tls: dict[str, Any]
    login: dict[str, str | None] = field(repr=False)
    sentinel_login: dict[str, str | None] = field(repr=False)

    def redact(self, text: str) -> str:
        for login in (self.login, self.sentinel_login):
            if password := login["password"]:
                text = text.replace(password, "***")
        return text

    def connect(self, timeout: float) -> list[Any]:
        """The client, and then whatever else must be closed with it. The caller bounds each call by `timeout`."""
        data = self._options()
        if self.topology == "cluster":
            # The client looks for a slot's new node only after a timeout of its own.
            data.update(socket_timeout=timeout * 0.8, socket_connect_timeout=timeout * 0.8)
            nodes = [ClusterNode(*node) for node in self.nodes]
            return [RedisCluster(startup_nodes=nodes, require_full_coverage=False, **data)]
        if self.topology == "sentinel":
            # Short, so that there is time to ask the next one.
            patience = {"socket_timeout": timeout / 3, "socket_connect_timeout": timeout / 3}
            sentinel = Sentinel(
                self.nodes, sentinel_kwargs={"protocol": 2, **self.tls, **self.sentinel_login, **patience}
            )
            return [sentinel.master_for(self.name, **data), *sentinel.sentinels]
        return [self.connect_to(*self.nodes[0]) if self.nodes else Redis(unix_socket_path=self.name, **data)]

    def connect_to(self, host: str, port: int) -> Any:
        """A client of one server, which follows no redirection."""
        return Redis(host=host, port=port, **self._options())

    def _options(self) -> dict[str, Any]:
        # One retry replaces a pooled connection that has died. Every write here is safe to repeat.
        pool = {"retry": Retry(NoBackoff(), 1), "max_connections": _MAX_CONNECTIONS, "socket_timeout": None}
        return {"protocol": 2, "db": self.db, **self.tls, **self.login, **pool}


def parse(url: str) -> Address:
    found = _URL.fullmatch(url.strip())
    if not found or found[1].lower() not in _SCHEMES:
        raise _fault(f"expected one of {', '.join(f'{scheme}://' for scheme in _SCHEMES)}")
    kind, _, topology = found[1].lower().partition("+")
    # Without the hosts, since recent Pythons refuse an IPv6 address among several.
    parts = urlsplit(f"//-{found[3]}")
    options = dict(parse_qsl(parts.query.replace("+", "%2B")))
    if parts.fragment or (kind != "unix" and "@" in parts.path):
        raise _fault(_ESCAPE)
    if not options.keys() <= set(_OPTIONS):
        raise _fault(f"the options after ? are {', '.join(_OPTIONS)}; {_ESCAPE}")

    user, _, hosts = found[2].rpartition("@")
    username, _, password = map(unquote, user.partition(":"))
    login = {"username": username or options.get("username"), "password": password or options.get("password")}
    sentinel_login = {name: options.get(f"sentinel_{name}") for name in login}

    name, db, nodes = unquote(parts.path), "", []
    if kind != "unix":
        nodes = [_node(host, 26379 if topology == "sentinel" else 6379) for host in hosts.split(",")]
        name, _, db = name[1:].partition("/") if topology == "sentinel" else ("", "", name[1:])
    db = options.get("db", db) or "0"
    if len(nodes) > 1 and not topology:
        raise _fault("several hosts need redis+sentinel:// or redis+cluster://")
    if topology == "sentinel" and not name:
        raise _fault("expected the primary's name after the hosts, as in redis+sentinel://a,b,c/quietward")
    if not db.isdecimal() or (topology == "cluster" and int(db)):
        raise _fault("expected the database as a number, which in a cluster is 0")
    return Address(topology, nodes, name, int(db), _tls(kind, options), login, sentinel_login)


def _node(text: str, default_port: int) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname:
            return parts.hostname, parts.port or default_port
    except ValueError:
        pass
    raise _fault(f"expected HOST or HOST:PORT; {_ESCAPE}")


def _tls(kind: str, options: dict[str, str]) -> dict[str, Any]:
    given: dict[str, Any] = {name: options[name] for name in _TLS_OPTIONS if name in options}
    if kind != "rediss":
        if given:
            raise _fault("the ssl_ options need rediss, with two s")
        return {}
    for name in _TLS_FILES:
        if name in given and not Path(given[name]).is_file():
            raise _fault(f"{name} names no file")
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if "ssl_ca_certs" in given:
            context.load_verify_locations(given["ssl_ca_certs"])
        if "ssl_certfile" in given:
            context.load_cert_chain(given["ssl_certfile"], given.get("ssl_keyfile"), password="")
    except OSError:
        raise _fault("expected the ssl_ files to be readable, and PEM with no passphrase") from None
    if given.get("ssl_cert_reqs", "required") not in ("required", "optional", "none"):
        raise _fault("expected ssl_cert_reqs to be required, optional or none")
    checks_name = given.get("ssl_check_hostname", "").lower() not in ("0", "false", "no")
    return {**given, "ssl": True, "ssl_check_hostname": checks_name}


def _fault(cause: str) -> UsageError:
    return UsageError(f"setting redis_url: {cause}")
