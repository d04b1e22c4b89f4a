import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.wire.hl7.mllp import Damage, Decoder, Fault, encode

MESSAGES = [b"MSH|one\rPID|\r", b"MSH|two", b"MSH|thr\xe9e\r"]
STREAM = b"".join(map(encode, MESSAGES))


def decode(*parts, limit=100):
    decoder = Decoder(limit)
    return [found for part in parts for found in decoder.feed(part)]


def test_frames_may_be_split_anywhere_or_run_together():
    for first in range(len(STREAM) + 1):
        for second in range(first, len(STREAM) + 1):
            assert decode(STREAM[:first], STREAM[first:second], STREAM[second:]) == MESSAGES


def test_padding_between_frames_and_a_missing_carriage_return_are_no_faults():
    assert decode(b"\r\n\x0bA\x1c\x0bB\x1c\r\n\0\x0bC\x1c") == [b"A", b"B", b"C"]


def test_each_fault_is_reported_once_and_costs_no_other_frame():
    found = decode(
        b"GET /", b" HTTP/1.1", b"\x0bMSH|cut", b"\x0b" + b"x" * 60, b"x" * 60, b"x" * 999, b"\x1c\r", STREAM
    )
    assert found == [
        Fault(Damage.UNFRAMED, b"GET /"),
        Fault(Damage.UNTERMINATED, b"MSH|cut"),
        Fault(Damage.OVERSIZED, b"x" * 100),
        *MESSAGES,
    ]


def test_a_message_cannot_hold_the_framing_bytes():
    with pytest.raises(ValueError, match="0x1C"):
        encode(b"MSH|\x1c")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.sampled_from([b"\x0b", b"\x1c", b"\r", b"a", b"bcd"]), max_size=6).map(b"".join)))
def test_what_is_found_does_not_depend_on_where_the_stream_is_cut(parts):
    def outline(found):
        return [each.damage if isinstance(each, Fault) else each for each in found]

    found = decode(*parts, encode(b"last"), limit=5)
    assert outline(found) == outline(decode(b"".join(parts) + encode(b"last"), limit=5))
    assert found[-1] == b"last"
    assert all(isinstance(each, Fault) or len(each) <= 5 for each in found)
