"""A container's health check, which ends with status 0 if the service in it answers `/healthz`.

It imports nothing of the service, so that it is quick. It uses no proxy, whatever `http_proxy` says.
"""

import os
import ssl
import sys
import tomllib
from contextlib import suppress
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path

_HOST, _SECONDS = "127.0.0.1", 4


def is_healthy(port: int) -> bool:
    # The certificate is for the service's public name, and nothing secret is sent.
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    plain = HTTPConnection(_HOST, port, timeout=_SECONDS)
    for connection in (plain, HTTPSConnection(_HOST, port, timeout=_SECONDS, context=trusting)):
        with suppress(OSError, HTTPException):
            connection.request("GET", "/healthz")
            return connection.getresponse().status == 200
    return False


def configured_port() -> int:
    if (port := os.environ.get("QUIETWARD_PORT", "")).isdecimal():
        return int(port)
    config = os.environ.get("QUIETWARD_CONFIG")
    return int(tomllib.loads(Path(config).read_text("utf-8-sig") if config else "").get("port", 8000))


if __name__ == "__main__":
    sys.exit(not is_healthy(configured_port()))
