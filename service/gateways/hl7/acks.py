"""What became of a message, and the ACK that says so."""

import itertools
import os
import re
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache

from service.gateways.hl7.clock import written_like
from service.gateways.hl7.subjects import Unusable
from service.store.connection import StoreAway
from service.wire.errors import Refusal
from service.wire.hl7 import encoding
from service.wire.hl7.encoding import escape
from service.wire.hl7.message import Segment

# HL7's table 0357.
MALFORMED, UNSUPPORTED, INTERNAL = 100, 200, 207
_ERRORS = {
    MALFORMED: "Segment sequence error",
    Unusable.MISSING: "Required field missing",
    Unusable.WRONG: "Data type error",
    UNSUPPORTED: "Unsupported message type",
    INTERNAL: "Application internal error",
}
_MOST_CAUSES = 4
_PLAIN = re.compile(r"[\w.-]*")
_PROCESS = os.urandom(4).hex()
_numbers = itertools.count(1)


@dataclass(slots=True)
class AckResult:
    """What has become of a frame. As a context, it takes in the refusals that its block raises.

    `verdict` is A (accept), E (error in the content) or R (reject). `notes` are no errors.
    """

    verdict: str = "A"
    error: int = 0
    causes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fail(self, verdict: str, error: int, cause: str) -> None:
        """A rejection outranks an error, as it may call for a resend."""
        if self.verdict != "R":
            self.verdict, self.error = verdict, error
        self.causes.append(cause)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> bool:
        if isinstance(error, Unusable):
            self.fail("E", error.code, str(error))
        elif isinstance(error, StoreAway):
            self.fail("R", INTERNAL, "the store is away; send this again")
        elif isinstance(error, Refusal):
            self.fail("R" if error.status >= 500 else "E", INTERNAL, str(error))
        return isinstance(error, Unusable | StoreAway | Refusal)

    def hold(self, level: str) -> None:
        """Note that the message is not stored yet. An error would make many senders repeat it and send nothing else."""
        self.notes.insert(0, "watched, but held in memory only, as the store is away")
        if level == "C":
            self.fail("E", INTERNAL, self.notes[0])

    def code(self, level: str) -> str:
        """MSA-1. Senders take CR as final, so at the commit level what should be sent again is CE."""
        return "CE" if (level, self.error) == ("C", INTERNAL) else level + self.verdict

    @property
    def text(self) -> str:
        return "; ".join(list(dict.fromkeys([*self.causes, *self.notes]))[:_MOST_CAUSES])


def wanted(header: Segment) -> bool:
    """Some senders stop without an ACK whatever they asked for, so only a refusal of both kinds is heeded."""
    return not (
        header.fields[9].startswith("ACK") or ("NE" in header.fields[15] and header.text(15) == "NE" == header.text(16))
    )


def ack(header: Segment, result: AckResult, level: str, now: int, zone: tzinfo | None) -> bytes:
    """`level` is A for application or C for commit, and `zone` the one that is configured for the sender."""
    fields = header.fields
    before, kind, after = _addressed(header.separators, *fields[3:7], fields[9], fields[11], fields[12])
    control_id = fields[10] if _PLAIN.fullmatch(fields[10]) else _copy(header, 10)
    text = escape(result.text) if result.error or result.notes else ""
    segments = [f"MSA|{result.code(level)}|{control_id}|{text}".rstrip("|")]
    # Only with an error, since some senders take any ERR for one.
    if result.error:
        error = f"{result.error}^{_ERRORS[result.error]}^HL70357"
        segments.append(encoding.segment("ERR", {3: error, 4: "E", 8: text}))
    time = written_like(fields[7], now, zone) or encoding.timestamp(now)
    first = f"{before}|{time}||{kind}|{_PROCESS}{next(_numbers):x}|{after}"
    if not (first.isascii() and segments[0].isascii()):
        first += "||||||UNICODE UTF-8"
    return encoding.join(first, *segments)


@lru_cache(maxsize=16_384)
def _addressed(separators: str, *fields: str) -> tuple[str, str, str]:
    """The parts of the ACK's header that are the same for all of a sender's messages: to MSH-6, MSH-9, from MSH-11."""
    given = Segment("MSH", list(fields), separators)
    application, facility, receiver, site, _, mode, version = (_copy(given, field) for field in range(len(fields)))
    before = f"MSH|^~\\&|{receiver or encoding.APPLICATION}|{site}|{application}|{facility}"
    return before, f"ACK^{escape(given.text(4, 2))}^ACK", f"{mode or 'P'}|{version or '2.6'}"


def _copy(segment: Segment, field: int) -> str:
    return "^".join(map(escape, segment.components(field, 3))).rstrip("^")
