"""Phones and stations on a ward's socket of calls, and alarms to call them with."""

import contextlib
import json
import threading

from websockets.exceptions import ConnectionClosed

from tests.services import eventually, samples


def ring(ward, *patients, **values):
    """A high-priority alarm for each patient in turn, by default of SpO2."""
    for patient in patients:
        ward.send(samples(11, ward.service.clock.seconds - 10, patient, **(values or {"SpO2": 70})))


def ring_medium(ward, patient):
    ward.send(samples(46, ward.service.clock.seconds - 45, patient, SpO2=86))


def recover(ward, patient="p1"):
    """Have a patient be well until any alarm has ended, and not so steadily that their feed seems frozen."""
    for rate in (70, 74):
        ward.play(170, patient, HR=rate, PULSE=rate)


def assign(ward, *beds, nurse="Ana", backup="Ben", **shift):
    body = {"beds": beds, "nurse": nurse, "backup": backup, **shift}
    return ward.request("POST", "/assignments", body).raise_for_status().json()["assignments"]


def set_policy(ward, *steps):
    return ward.request("PUT", "/escalation", {"steps": steps}).raise_for_status().json()


def trail(ward, patient="p1"):
    """What the audit log says of a patient's calls, oldest first: each action, and whom it called or who took it."""
    entries = reversed(ward.get("/audit", patient=patient)["entries"])
    return [(each["action"], each.get("to", each["by"])) for each in entries if "call" in each]


class Phone:
    """A context that follows a ward's calls as this person's phone, or with no name as a station."""

    def __init__(self, ward, name=None, **options):
        self.ward, self.name, self.state, self.ended, self.locked = ward, name, {}, [], False
        self._connection = ward.socket("/calls/stream" + (f"?name={name}" if name else ""), **options)
        self._reader = threading.Thread(target=self._read, daemon=True)

    def __enter__(self):
        self.socket = self._connection.__enter__()
        self.say("alive")
        self._reader.start()
        eventually(lambda: "calls" in self.state and (not self.name or self.online().get(self.name)))
        return self

    def __exit__(self, *_):
        self.socket.close()
        self._reader.join(60)

    def say(self, kind):
        self.socket.send(json.dumps({"type": kind}))

    def online(self):
        return {each["name"]: each["online"] for each in self.state["roster"]["phones"]}

    def calls(self, patient="p1"):
        """A patient's calls that ring on this phone, or all of them on a station."""
        calls = [call for call in self.state["calls"]["calls"] if call["patient"] == patient]
        return [call for call in calls if not self.name or self.name in call["ringing"]]

    def answer(self, call, verb, **body):
        return self.ward.request("POST", f"/calls/{call['id']}/{verb}", {"by": self.name, **body})

    def _read(self):
        with contextlib.suppress(ConnectionClosed):
            for text in self.socket:
                message = json.loads(text)
                self.state[message["type"]] = message
                if message["type"] == "ended":
                    self.ended.append(message["call"])
                elif message["type"] == "heartbeat" and not self.locked:
                    self.say("alive")
