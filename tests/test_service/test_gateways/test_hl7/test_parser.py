"""The parser against python-hl7, on random messages. `HL7_FUZZ_MESSAGES` sets how many."""

import os
import random

import hl7

from service.wire.hl7 import message

NAMES = ["PID", "PV1", "EVN", "OBR", "OBX", "MSA", "ERR", "NTE", "ZXY"]
WORDS = ["", "", "", "72", "a b", " x ", '""', "-1.5", "Zoé", "心率", "MSH", "PID", "F", "X41"]
ESCAPES = ["F", "S", "R", "E", "T", "X41", "X4142"]


def random_message(rng):
    """Its text, with usual or unusual separators."""
    bar, components, repetitions, escape, subcomponents = (
        "|^~\\&" if rng.random() < 0.6 else rng.sample("|^~\\&#$%!*@", 5)
    )

    def field():
        pieces = [*WORDS, *[components] * 5, repetitions, subcomponents, f"{escape}{rng.choice(ESCAPES)}{escape}"]
        return "".join(rng.choices(pieces, k=rng.choice([0, 1, 1, 3, 8])))

    def fields():
        return bar.join(field() for _ in range(rng.randint(1, 30)))

    header = f"MSH{bar}{components}{repetitions}{escape}{subcomponents}{bar}{fields()}"
    # The last segment keeps the message from ending in blanks, which each parser trims in its own way.
    return "\r".join([header, *(f"{rng.choice(NAMES)}{bar}{fields()}" for _ in range(rng.randint(0, 5))), f"ZZZ{bar}1"])


def leaf(reference, segment, field, *path):
    """What python-hl7 has at a repetition, component and subcomponent, trimmed as ours is."""
    node = segment[field] if field < len(segment) else ""
    for position in path:
        parts = [node] if isinstance(node, str) else node
        node = parts[position - 1] if position <= len(parts) else ""
    return "" if node.strip() == '""' else reference.unescape(node.strip())


def test_every_leaf_is_as_python_hl7_reads_it():
    rng, compared = random.Random(7), 0
    for _ in range(int(os.environ.get("HL7_FUZZ_MESSAGES", "150"))):
        text = random_message(rng)
        reference = hl7.parse(text)
        ours = message.parse(text.replace("\r", rng.choice(["\r", "\n", "\r\n"])).encode())
        theirs = [each for each in reference if str(each[0]) not in ("NTE", "ZXY", "ZZZ")]
        for segment, expected in zip([ours.header, *ours.segments], theirs, strict=True):
            assert segment.name == str(expected[0])
            for field in range(3 if segment.name == "MSH" else 1, 34):
                for _ in range(3):
                    repetition, component, subcomponent = (rng.choice([1, 1, 2, 3]) for _ in range(3))
                    found = segment.text(field, component, subcomponent, repetition)
                    assert found == leaf(reference, expected, field, repetition, component, subcomponent), text
                    compared += bool(found)
                count = len(expected[field]) if field < len(expected) and str(expected[field]) else 0
                assert segment.repeated(field) == [leaf(reference, expected, field, n + 1, 1, 1) for n in range(count)]
    assert compared > 1000
