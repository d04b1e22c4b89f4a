"""Messages as gateways write them, and a sender on a real socket."""

import itertools
import socket
from datetime import UTC, datetime

import hl7

from tests.services import START, ThreadService, free_port

_ids = itertools.count(1)
HR, SPO2, TEMP = "147842^MDC_ECG_HEART_RATE^MDC", "150456^MDC_PULS_OXIM_SAT_O2^MDC", "150344^MDC_TEMP^MDC"


def stamp(seconds, zone=UTC, offset="+0000"):
    return datetime.fromtimestamp(seconds, zone).strftime("%Y%m%d%H%M%S") + offset


def obx(code, value, unit="", *, kind="NM", sub="", limits="", flags="", status="R", time="", site=""):
    return f"OBX|1|{kind}|{code}|{sub}|{value}|{unit}|{limits}|{flags}|||{status}|||{time}||||||{site}"


def msh(kind="ORU^R01^ORU_R01", time="", sender="MONITOR", mode="P", acks="AL|NE", charset=""):
    return f"MSH|^~\\&|{sender}|WEST|QW|HOSPITAL|{time}||{kind}|{next(_ids)}|{mode}|2.6|||{acks}||{charset}"


def oru(place, patient="p1", at=START, rows=None, name="", born="", visit="", **header):
    """`place` is PV1-3. A patient of None leaves the PID out, and `at` may be text."""
    time = at if isinstance(at, str) else stamp(at)
    pid = [] if patient is None else [f"PID|||{patient}||{name}||{born}"]
    rows = [obx(HR, 72)] if rows is None else rows
    return "\r".join(
        [msh(time=time, **header), *pid, f"PV1||I|{place}{'|' * 16}{visit}", f"OBR|1||||||{time}", *rows, ""]
    )


def adt(event, place, patient="p1", at=START, prior="", kind="I", visit="", born=""):
    pv1 = f"PV1||{kind}|{place}|||{prior}{'|' * 13}{visit}"
    return "\r".join([msh(f"ADT^{event}", stamp(at), "HIS"), f"PID|||{patient}||||{born}", pv1, ""])


def frame(message):
    return b"\x0b" + (message if isinstance(message, bytes) else message.encode()) + b"\x1c\r"


LOW = [obx(SPO2, 70)]


def mllp_service(url, clock=None, **settings):
    # No station listens here, and the tests move the clock by hours.
    return ThreadService(url, clock, **{"mllp_port": free_port(), "listen_grace_seconds": 10**9, **settings})


class Sender:
    """ACKs come back parsed by python-hl7."""

    def __init__(self, service, tls=None, address="127.0.0.1"):
        self.clock = service.clock
        self.socket = socket.create_connection(("127.0.0.1", service.settings.mllp_port), 60, (address, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._received = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def ack(self):
        """The next ACK, or None once the service has closed the connection."""
        while b"\x1c\r" not in self._received:
            try:
                data = self.socket.recv(65536)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._received += data
        first, _, self._received = self._received.partition(b"\x1c\r")
        assert first.startswith(b"\x0b")
        return hl7.parse(first[1:])

    def ask(self, message):
        """MSA-1 and MSA-3."""
        self.socket.sendall(frame(message))
        ack = self.ack()
        return ack["MSA.F1"], ack["MSA.F3"]

    def send(self, *messages):
        """Pipelined. Each must be accepted."""
        self.socket.sendall(b"".join(map(frame, messages)))
        for _ in messages:
            ack = self.ack()
            assert ack["MSA.F1"] == "AA", str(ack)

    def play(self, seconds, *writers):
        """Each second, move the fake clock and send what each writer makes of the time."""
        for _ in range(seconds):
            self.clock.seconds += 1
            self.send(*(write(self.clock.seconds) for write in writers))


def raw(ward, patient="p1"):
    variables = ward.get(f"/patients/{patient}/history", **{"from": 1})["variables"]
    return {name: columns["raw"] for name, columns in variables.items()}


def census(ward):
    return {each["id"]: each["bed"] for each in ward.get("/patients")["patients"]}


def conditions(ward):
    return [(alarm["patient"], alarm["condition"]) for alarm in ward.alarms()]


def logged(ward):
    return {(alarm["patient"], alarm["condition"]) for alarm in ward.get("/alarms/log")["alarms"]}


def acknowledge(ward):
    for alarm in ward.alarms():
        ward.request("POST", f"/alarms/{alarm['id']}/acknowledge").raise_for_status()


def set_low(ward, patient):
    ward.request("PUT", f"/patients/{patient}/limits", {"HR": {"low": 44}}).raise_for_status()


def low(ward, patient):
    return ward.get(f"/patients/{patient}/limits")["HR"]["low"]


def changes(ward, patient, condition="low"):
    """Each alarm of a patient in the log, as whether it is still on."""
    alarms = ward.get("/alarms/log")["alarms"]
    return [
        each["cleared_at"] is None for each in alarms if (each["patient"], each["condition"]) == (patient, condition)
    ]
