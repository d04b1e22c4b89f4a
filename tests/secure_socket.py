"""A blocking WebSocket client for TLS, which runs on its caller's thread alone.

The client in `websockets.sync` reads on one thread while it writes on another, which OpenSSL does not allow. Under
TLS 1.3, where the server sends session tickets just as the request is written, an opening handshake may then hang.
"""

import asyncio
import contextlib

from websockets.asyncio.client import connect


class SecureSocket(contextlib.ExitStack):
    """A context that connects to `url`. It answers pings only during a call."""

    def __init__(self, url, **options):
        super().__init__()
        self._url, self._options = url, options

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._runner = stack.enter_context(asyncio.Runner(loop_factory=asyncio.new_event_loop))
            self._socket = self._runner.run(self._open())
            stack.callback(lambda: self._runner.run(self._socket.close()))
            self.push(stack.pop_all())
        return self

    def send(self, message):
        self._runner.run(self._socket.send(message))

    def recv(self, timeout):
        return self._runner.run(asyncio.wait_for(self._socket.recv(), timeout))

    async def _open(self):
        return await connect(self._url, proxy=None, **self._options)
