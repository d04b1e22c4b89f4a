"""What became of a message, and the ACK that says so."""

import itertools
import os
from dataclasses import dataclass, field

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
_PROCESS = os.urandom(4).hex()
_numbers = itertools.count(1)


@dataclass(slots=True)
class Outcome:
    """`verdict` is A (accept), E (error in the content) or R (reject). `notes` are no errors."""

    verdict: str = "A"
    error: int = 0
    causes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fail(self, verdict: str, error: int, cause: str) -> None:
        """A rejection outranks an error, as it may call for a resend."""
        if self.verdict != "R":
            self.verdict, self.error = verdict, error
        self.causes.append(cause)

    def refuse(self, error: Unusable | Refusal | StoreAway) -> None:
        if isinstance(error, Unusable):
            self.fail("E", error.code, str(error))
        elif isinstance(error, StoreAway):
            self.fail("R", INTERNAL, "the store is away; send this again")
        else:
            self.fail("R" if error.status >= 500 else "E", INTERNAL, str(error))

    def code(self, level: str) -> str:
        """MSA-1. Senders take CR as final, so at the commit level what should be sent again is CE."""
        return "CE" if (level, self.error) == ("C", INTERNAL) else level + self.verdict

    @property
    def text(self) -> str:
        return "; ".join(list(dict.fromkeys([*self.causes, *self.notes]))[:_MOST_CAUSES])


def wanted(header: Segment) -> bool:
    """Some senders stop without an ACK whatever they asked for, so only a refusal of both kinds is heeded."""
    return header.text(9) != "ACK" and (header.text(15), header.text(16)) != ("NE", "NE")


def ack(header: Segment, outcome: Outcome, level: str, now: int) -> bytes:
    """`level` is A for application or C for commit."""

    def copy(position: int) -> str:
        return "^".join(map(escape, header.components(position, 3))).rstrip("^")

    fields = {2: "^~\\&", 3: copy(5) or encoding.APPLICATION, 4: copy(6), 5: copy(3), 6: copy(4)}
    fields |= {7: encoding.timestamp(now), 9: f"ACK^{escape(header.text(9, 2))}^ACK"}
    fields |= {10: f"{_PROCESS}{next(_numbers):x}", 11: copy(11) or "P", 12: copy(12) or "2.6"}
    text = escape(outcome.text)
    segments = [encoding.segment("MSA", {1: outcome.code(level), 2: copy(10), 3: text})]
    # Only with an error, since some senders take any ERR for one.
    if outcome.error:
        error = f"{outcome.error}^{_ERRORS[outcome.error]}^HL70357"
        segments.append(encoding.segment("ERR", {3: error, 4: "E", 8: text}))
    if not "".join([*fields.values(), *segments]).isascii():
        fields[18] = "UNICODE UTF-8"
    return encoding.join(encoding.segment("MSH", fields), *segments)
