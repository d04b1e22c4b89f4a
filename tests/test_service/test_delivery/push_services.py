"""Push services on loopback: the real ntfy server, and a stand-in for Pushover that follows its documented API."""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.services import eventually, free_port

# `.ci/run` puts it inside the virtual environment.
NTFY = shutil.which("ntfy", path=os.pathsep.join([f"{sys.prefix}/ntfy/bin", os.environ.get("PATH", "")]))
NO_NTFY = "needs the ntfy server, which .ci/run installs"


class NtfyServer:
    """A context that runs ntfy. It reads none of the machine's own settings, so it has no upstream and calls nobody."""

    def __init__(self, directory, variables=None):
        config, port = directory / "ntfy.yml", free_port()
        config.write_text("log-level: error\n")
        self._variables = variables or {"NTFY_VISITOR_REQUEST_LIMIT_EXEMPT_HOSTS": "127.0.0.1"}
        self.url = f"http://127.0.0.1:{port}"
        self._command = [NTFY, "serve", "--config", config, "--listen-http", f"127.0.0.1:{port}"]
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def start(self):
        self.process = subprocess.Popen(self._command, env=self._variables)
        eventually(self._answers)
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    def events(self, topic):
        """All that a phone which subscribes to this topic has been sent."""

        def poll():
            # Now and then, ntfy answers a poll with 500 while a message is being published.
            answer = self.http.get(f"/{topic}/json", params={"poll": 1})
            return answer.status_code != 500 and answer

        return [json.loads(line) for line in eventually(poll).raise_for_status().text.splitlines()]

    def shown(self, topic):
        """The pushes that such a phone still shows."""
        latest = {event.get("sequence_id", event["id"]): event for event in self.events(topic)}
        return [event for event in latest.values() if event["event"] == "message"]

    def _answers(self):
        assert self.process.poll() is None, "ntfy ended"
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/v1/health").status_code == 200


def press(push, label):
    """Do what the ntfy app does when a button is pressed. It has no cookie and no token."""
    (action,) = (each for each in push["actions"] if each["label"] == label)
    return httpx.request(action["method"], action["url"], trust_env=False, timeout=60)


class _PushoverApi(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        if not url.path.startswith("/subscribe/"):
            return self._answer(url.path, query)
        # As if the first user had confirmed the subscription.
        self.send_response(302)
        self.send_header("location", f"{query['success']}&pushover_user_key={self.server.USERS[0]}")
        return self.end_headers()

    def do_POST(self):
        self._answer(self.path, dict(parse_qsl(self.rfile.read(int(self.headers["content-length"])).decode())))

    def _answer(self, path, form):
        try:
            status, body = 200, {"status": 1, **self.server.serve(f"{self.command} {path}", form)}
        except ValueError as error:
            status, body = 400, {"status": 0, "errors": [str(error)]}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps({**body, "request": secrets.token_hex(16)}).encode())

    def log_message(self, *_):
        pass


class PushoverStandIn(ThreadingHTTPServer):
    """`messages` has what was sent, by receipt. It refuses what https://pushover.net/api says is refused."""

    TOKEN, USERS = "t" * 30, ("a" * 30, "b" * 30)

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _PushoverApi)
        self.messages = {}
        self.settings = {"pushover_token": self.TOKEN, "pushover_url": f"http://127.0.0.1:{self.server_port}"}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def repeating(self):
        return [each for each in list(self.messages.values()) if not (each["acknowledged"] or each["cancelled"])]

    def serve(self, request, form):
        _require(form.get("token") == self.TOKEN, "application token is invalid")
        if request == "POST /1/messages.json":
            return self._take(form)
        if match := re.fullmatch(r"POST /1/receipts/cancel_by_tag/(\w+)\.json", request):
            tagged = [each for each in self.repeating() if match[1] in each["tags"].split(",")]
            for message in tagged:
                message["cancelled"] = True
            return {"canceled": len(tagged)}
        match = re.fullmatch(r"GET /1/receipts/(\w+)\.json", request)
        _require(match and match[1] in self.messages, "receipt not found")
        message = self.messages[match[1]]
        message["polls"] += 1
        return {"acknowledged": int(message["acknowledged"]), "expired": int(time.time() > message["expires_at"])}

    def _take(self, form):
        _require(form.get("user") in self.USERS, "user identifier is invalid")
        _require(form.get("message"), "message cannot be blank")
        for name, longest in {"message": 1024, "title": 250, "url": 512, "url_title": 100}.items():
            _require(len(form.get(name, "")) <= longest, f"{name} is too long")
        if form.get("priority") != "2":
            return {}
        _require(int(form.get("retry", 0)) >= 30, "retry is too small")
        _require(0 < int(form.get("expire", 0)) <= 10_800, "expire is missing or too large")
        receipt, expires_at = secrets.token_hex(15), time.time() + int(form["expire"])
        self.messages[receipt] = {
            **form,
            "acknowledged": False,
            "cancelled": False,
            "polls": 0,
            "expires_at": expires_at,
        }
        return {"receipt": receipt}


def _require(holds, complaint):
    if not holds:
        raise ValueError(complaint)
