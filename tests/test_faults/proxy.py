"""A TCP proxy on loopback that cuts its connections in the middle of a message."""

import contextlib
import socket
import threading


class Proxy:
    """A context that passes on whatever comes to `port`. `cuts` counts those made.

    A change of `target` affects new connections only, as a change of a name's address does.
    """

    def __init__(self, target):
        self.target, self._listener = target, socket.create_server(("127.0.0.1", 0))
        self.port, self.cuts = self._listener.getsockname()[1], 0
        self._up = True
        self._armed, self._lock, self._sockets = None, threading.Lock(), {self._listener}

    def cut(self, direction, share, at_least=0):
        """Of the next read of `at_least` bytes going "up" or "down", pass on this share, and close its connection."""
        self._armed = direction, share, at_least

    @contextlib.contextmanager
    def down(self):
        """Close every connection, and each new one, for the length of a block."""
        self._up = False
        self._close(*(self._sockets - {self._listener}))
        yield
        self._up = True

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._close(*self._sockets)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket()
                self._sockets |= {near, far}
                if not self._up or far.connect_ex(("127.0.0.1", self.target)):
                    self._close(near, far)
                    continue
                for route in ((near, far, "up"), (far, near, "down")):
                    threading.Thread(target=self._pump, args=route, daemon=True).start()

    def _pump(self, source, sink, direction):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                with self._lock:
                    armed = self._armed
                    if cutting := armed and armed[0] == direction and len(data) >= armed[2]:
                        self._armed, self.cuts = None, self.cuts + 1
                sink.sendall(data[: int(len(data) * armed[1])] if cutting else data)
                if cutting:
                    break
        self._close(source, sink)

    def _close(self, *sockets):
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
            self._sockets.discard(each)
