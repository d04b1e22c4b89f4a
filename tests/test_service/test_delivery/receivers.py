"""Systems that alarms are sent to, on loopback. `answer` gives the reply to each message."""

import base64
import contextlib
import socketserver
import threading
from http.server import BaseHTTPRequestHandler

import hl7
import standardwebhooks

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


class _Receiver(socketserver.ThreadingTCPServer):
    daemon_threads = True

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
        body = self.rfile.read(int(self.headers["content-length"]))
        message = standardwebhooks.Webhook(SECRET).verify(body, dict(self.headers))
        status = self.server.hear({**message, "id": self.headers["webhook-id"], "path": self.path})
        with contextlib.suppress(OSError):
            self.send_response(status)
            self.send_header("location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass


class WebhookReceiver(_Receiver):
    def __init__(self, answer=lambda _: 204):
        super().__init__(_Hook, answer)

    def destination(self, name="pager", **settings):
        return {"name": name, "url": f"http://127.0.0.1:{self.port}/hook?key=hush", "secret": SECRET, **settings}

    def events(self):
        return [(each["data"]["alarm"]["patient"], each["data"]["event"]) for each in self.taken]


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
