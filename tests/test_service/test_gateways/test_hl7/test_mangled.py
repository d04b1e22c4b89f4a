"""Whatever arrives, there is one ACK for it, no internal error, and the next message is taken."""

import re

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.wire.hl7 import encoding, message
from tests.services import START
from tests.test_service.test_gateways.test_hl7.feeds import HR, TEMP, adt, frame, obx, oru, stamp

ROWS = [obx(HR, 72, "/min", limits="45-130", flags="H"), obx(TEMP, "<^99", "degF", kind="SN"), obx("x^y^z", 1)]
ROWS += [obx("0002-4a05^NBPs^MDIL", 120, "0004-0f20^mmHg^MDIL", time=stamp(START - 60))]
SEEDS = [
    oru("mangled^1^A", "m1^^^A^MR", rows=ROWS, name="Zoé", sender="LIMITS", charset="8859/1"),
    oru("^^mangled&B&1", "", at=stamp(START, offset=""), rows=ROWS, sender="BERLIN"),
    adt("A02", "mangled^1^B", "m1", prior="mangled^1^A"),
    adt("A03", "mangled^1^A", ""),
]
ODD = [
    *"|^~\\&\r\n\0",
    "",
    '""',
    "MSH",
    "PID|",
    "\\X0B\\",
    "\\X1C0D\\",
    "\\XEDA080\\",
    "\\.sp999999999\\",
    "\\E",
    "..",
    "1e308",
]
ODD += [
    "-0",
    "٣",
    "²",
    "9" * 400,
    "^" * 2000,
    "00010101000000+2359",
    "99991231235960-2359",
    "19600101000000",
    "8859/9",
    "A17",
]
PIECES = st.sampled_from(ODD).map(str.encode) | st.binary(max_size=4)


@st.composite
def mangled(draw):
    tokens = re.split(rb"([|^\r&])", draw(st.sampled_from(SEEDS)).encode())
    for _ in range(draw(st.integers(1, 6))):
        at = draw(st.integers(0, len(tokens)))
        tokens[at : at + draw(st.sampled_from([0, 1, 1, 1, 3, 40]))] = [draw(PIECES)]
    return b"".join(tokens)


@settings(max_examples=120, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(mangled())
def test_a_mangled_message_is_answered_and_costs_no_other(sender, data):
    good = oru("sound", at=sender.clock.seconds)
    sender.socket.sendall(frame(data) + frame(good))
    before = []
    while (ack := sender.ack())["MSA.F2"] != good.split("|")[9]:
        assert "internal error" not in ack["MSA.F3"]
        before.append(ack["MSA.F1"])
    assert ack["MSA.F1"] == "AA"
    assert len(before) == 1 or re.search(rb"[\x0b\x1c]|ACK|NE\|NE", data)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.text(
        st.characters(exclude_categories=["Cs", "Zs", "Zl", "Zp", "Cc"]) | st.sampled_from("|^~\\&X0F"),
        min_size=3,
        max_size=40,
    )
)
def test_any_identifier_survives_writing_and_reading(text):
    assert (
        message.parse(encoding.join(encoding.msh("ADT^A01", "1", 0), encoding.pid(text))).first("PID").text(3) == text
    )
