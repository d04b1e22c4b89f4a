"""A proxy on loopback that can answer 502, or behave as if the replica behind it had frozen."""

import contextlib
import socket
import threading

BAD_GATEWAY = b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 11\r\nConnection: close\r\n\r\nBad Gateway"


class Proxy:
    """While `refused` is set, a request that holds those bytes gets a 502."""

    def __init__(self, port):
        self.refused = None
        self._port, self._frozen, self._connections, self._stuck = port, False, [], set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._connections.append(self._listener)
        self.drop()

    def drop(self):
        while self._connections:
            _close(self._connections.pop())

    def freeze(self):
        """Every connection that carries anything from now on stays open and silent for good."""
        self._frozen = True

    def replace(self):
        """Another replica serves whatever was not caught by the frozen one."""
        self._frozen = False

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection(("127.0.0.1", self._port))
                self._connections += [client, server]
                for ends in [(client, server), (server, client)]:
                    threading.Thread(target=self._carry, args=(*ends, client), daemon=True).start()

    def _carry(self, source, target, client):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self._frozen or client in self._stuck:
                    self._stuck.add(client)
                elif source is client and self.refused is not None and self.refused in data:
                    client.sendall(BAD_GATEWAY)
                    break
                else:
                    target.sendall(data)
        if client not in self._stuck:
            _close(source)
            _close(target)


def _close(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
