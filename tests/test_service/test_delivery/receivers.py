"""Systems that alarms are sent to, on loopback. `answer` gives the reply to each message."""

import base64
import contextlib
import socketserver
import threading
import time
from http.server import BaseHTTPRequestHandler

import hl7
import standardwebhooks

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


class _Receiver(socketserver.ThreadingTCPServer):
    """`seen` has every message that came, and `taken` those that were answered with success."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, handler, answer):
        super().__init__(("127.0.0.1", 0), handler)
        self.answer, self.seen, self.taken, self.port = answer, [], [], self.server_address[1]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def hear(self, message):
        self.seen.append(message)
        answer = self.answer(message)
        if answer in (204, "AA"):
            self.taken.append(message)
        return answer


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        length = int(self.headers["content-length"])
        if len(body := self.rfile.read(length)) < length:
            return  # the sender was killed
        message = standardwebhooks.Webhook(SECRET).verify(body, dict(self.headers))
        answer = self.server.hear({**message, "id": self.headers["webhook-id"], "path": self.path, "at": time.time()})
        status, headers = answer if isinstance(answer, tuple) else (answer, {"location": "/elsewhere"})
        with contextlib.suppress(OSError):
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()

    def log_message(self, *_):
        pass


class WebhookReceiver(_Receiver):
    """An answer is a status, or a status and headers."""

    def __init__(self, answer=lambda _: 204):
        super().__init__(_Hook, answer)

    def destination(self, name="pager", **settings):
        return {"name": name, "url": f"http://127.0.0.1:{self.port}/hook?key=hush", "secret": SECRET, **settings}

    def events(self):
        return [(each["data"]["alarm"]["patient"], each["data"]["event"]) for each in self.taken]

    def missing(self, alarms):
        """Those of these logged alarms whose raise, last sounding or end has not been taken."""
        heard = set()
        for data in (each["data"] for each in list(self.taken)):
            alarm = data["alarm"]
            heard |= {(alarm["id"], data["event"]), (alarm["id"], alarm["soundings"])}
            heard |= {(alarm["id"], "ended")} if alarm["cleared_at"] else set()
        return [
            alarm
            for alarm in alarms
            if not {(alarm["id"], "raised"), (alarm["id"], alarm["soundings"])} <= heard
            or (alarm["cleared_at"] and (alarm["id"], "ended") not in heard)
        ]

    def out_of_order(self):
        """The stored events that first came after a later one of the same alarm."""
        latest, ids, late = {}, set(), []
        for message in list(self.taken):
            data = message["data"]
            if data["cursor"] and message["id"] not in ids:
                key, position = (data["ward"], data["alarm"]["id"]), tuple(map(int, data["cursor"].split("-")))
                late += [message] * (position < latest.get(key, position))
                latest[key] = max(position, latest.get(key, position))
            ids.add(message["id"])
        return late


class _Mllp(socketserver.BaseRequestHandler):
    def handle(self):
        data = b""
        with contextlib.suppress(OSError):
            while part := self.request.recv(65536):
                *frames, data = (data + part).split(b"\x1c\r")
                for message in (hl7.parse(frame[1:].decode()) for frame in frames):
                    ack = message.create_ack(self.server.hear(message))
                    self.request.sendall(b"\x0b%b\x1c\r" % str(ack).encode())
                    if self.server.hangs_up:
                        return


class MllpReceiver(_Receiver):
    def __init__(self, answer=lambda _: "AA", hangs_up=False):
        super().__init__(_Mllp, answer)
        self.hangs_up, self.url = hangs_up, f"mllp://127.0.0.1:{self.port}"

    def destination(self, name="manager", **settings):
        return {"name": name, "url": self.url, **settings}
