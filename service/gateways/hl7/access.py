"""Who may connect. MLLP has no login, so beyond loopback it needs an allow-list or client certificates."""

import asyncio
import ipaddress
import re
import socket
import ssl

from service.gateways.vscapture import device_codes
from service.settings import Settings
from service.wire.errors import UsageError

_PROXY_LINE = re.compile(rb"PROXY TCP[46] (\S+) \S+ \d+ \d+\r\n")
_LONGEST_PROXY_LINE, _PROXY_SECONDS = 107, 5


def check_gateways(settings: Settings) -> None:
    """Raise a UsageError for whatever would keep HL7, FHIR or VSCapture from being taken."""
    try:
        device_codes(settings)
    except ValueError as error:
        raise UsageError(f"setting codes: {error}") from None
    if settings.mllp_port is not None:
        tls(settings)
        bind(settings).close()


def bind(settings: Settings) -> socket.socket:
    """The listener's socket, not yet listening."""
    host, port, listener = settings.mllp_host or settings.host, settings.mllp_port, None
    if port == 0 and settings.workers > 1:
        raise UsageError("setting mllp_port: with several workers it cannot be 0, as each would take another port")
    try:
        family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not (ipaddress.ip_address(address[0]).is_loopback or settings.mllp_allow or settings.mllp_client_ca):
            raise UsageError(
                f"setting mllp_port: MLLP has no login, so on {host} it needs the senders' addresses in mllp_allow, "
                "or client certificates with mllp_client_ca; or set mllp_host to 127.0.0.1"
            )
        listener = socket.socket(family, kind)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, settings.workers > 1)
        # Connections inherit these. Without the first, each monitor that is unplugged would hold one for ever.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        raise UsageError(f"cannot listen for HL7 on {host} port {port}: {error}; give another --mllp-port") from None
    return listener


def tls(settings: Settings) -> ssl.SSLContext | None:
    """With `mllp_client_ca`, the service's own certificate, and a demand for the sender's."""
    if settings.mllp_client_ca is None:
        return None
    if settings.tls_cert is None:
        raise UsageError("setting mllp_client_ca: the service needs a certificate of its own too, in tls_cert")
    # Not the default context, which would trust the public authorities as well.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    setting = "mllp_client_ca"
    try:
        context.load_verify_locations(settings.mllp_client_ca)
        setting = "tls_cert"
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise UsageError(f"setting {setting}: expected a readable PEM file ({error.strerror})") from None
    return context


def address_of(peer: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """On an IPv6 socket, an IPv4 sender's address comes wrapped."""
    address = ipaddress.ip_address(peer)
    return getattr(address, "ipv4_mapped", None) or address


async def sender_behind(settings: Settings, connection: socket.socket, peer: str) -> str:
    """The sender's address: the peer's own, or the one that a listed proxy's first line gives.

    Raises OSError or ValueError. The line is read a byte at a time, since what follows it may be TLS.
    """
    if not any(address_of(peer) in network for network in settings.mllp_proxies):
        return peer
    line, loop = b"", asyncio.get_running_loop()
    async with asyncio.timeout(_PROXY_SECONDS):
        while len(line) < _LONGEST_PROXY_LINE and not line.endswith(b"\n"):
            if not (byte := await loop.sock_recv(connection, 1)):
                break
            line += byte
    if (match := _PROXY_LINE.fullmatch(line)) is None:
        raise ValueError("expected a line of the PROXY protocol")
    return str(address_of(match[1].decode()))


def allowed(settings: Settings, peer: str) -> bool:
    return not settings.mllp_allow or any(address_of(peer) in network for network in settings.mllp_allow)
