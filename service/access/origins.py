"""Keeping foreign web pages out, where a browser needs no secret or sends it unasked."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.types import Scope

from service.settings import Settings
from service.settings.access import is_loopback
from service.wire.errors import Refusal

Headers = Mapping[bytes, bytes]
_PORTS = {"http": 80, "https": 443}


def check_local(scope: Scope, headers: Headers, settings: Settings) -> None:
    """A page whose own name has been pointed at 127.0.0.1 passes any Origin check, but not this."""
    host = _split(b"//" + headers.get(b"host", b"localhost"))[1]
    if not (is_loopback(host) or host == settings.host):
        raise Refusal(403, "with no tokens, only localhost is served; make one with `quietward token create`", "Host")
    if scope.get("client") and not is_loopback(scope["client"][0]):
        raise Refusal(403, "with no tokens, only this machine is served; make one with `quietward token create`")


def check_origin(headers: Headers, allowed: Collection[str]) -> None:
    """Programs send neither header, and a page can forge neither."""
    origin, site = headers.get(b"origin"), headers.get(b"sec-fetch-site")
    if site == b"same-origin" or (origin is None and site in (None, b"none")):
        return
    if origin is not None:
        scheme, host, port = page = _split(origin)
        for name in (b"host", b"x-forwarded-host"):
            _, own_host, own_port = _split(b"//" + headers.get(name, b""))
            if host and (host, port) == (own_host, own_port or _PORTS.get(scheme)):
                return
        if host and any(page == _split(each.encode()) for each in allowed):
            return
    advice = "behind a proxy, pass on the Host header with its port, or set allowed_origins"
    raise Refusal(403, f"expected a page of this service; {advice}", "Origin")


def is_secure(scope: Scope, headers: Headers) -> bool:
    """Whether the browser's side is TLS. Whoever lies about it only loses their own cookie."""
    signs = (headers.get(b"x-forwarded-proto", b""), headers.get(b"origin", b""))
    return scope["scheme"] == "https" or any(sign.lower().startswith(b"https") for sign in signs)


def _split(url: bytes) -> tuple[str, str, int | None]:
    """The scheme, host and port. The host is empty where there is none to be read."""
    return _split_short(url) if len(url) < 300 else ("", "", None)


@lru_cache(maxsize=256)
def _split_short(url: bytes) -> tuple[str, str, int | None]:
    try:
        parts = urlsplit(url.decode("latin-1"))
        return parts.scheme, parts.hostname or "", parts.port or _PORTS.get(parts.scheme)
    except ValueError:
        return "", "", None
