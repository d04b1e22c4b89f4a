"""A message's bytes as segments whose fields can be read without a check at every step.

Only segments and fields are split at once. A field's parts are found when they are asked for, as most never are.
"""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

MOST_SEGMENTS = 10_000
# Only these are parsed, so that nothing in any other can cost the vitals.
_WANTED = frozenset(["PID", "PV1", "EVN", "OBR", "OBX", "PRT", "MSA", "ERR"])
_HEADER = re.compile(rb"MSH([^\w\s])([^\w\s]{1,5}?)\1")
_NEXT_MESSAGE = re.compile(rb"[\r\n](?=MSH[^\w\s])")
# Far beyond any field that is read. A waveform's thousands of components are not worth keeping.
_LONGEST_FIELD = 512
_FEWEST_FIELDS, _MOST_FIELDS = 26, 50
_PADDING = [""] * _FEWEST_FIELDS
_ESCAPE = b"\x1b"
# MSH-18, as HL7's table 0211 has it and as vendors write it.
_CHARACTER_SETS = {
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(2, 10), 15)},
    **dict.fromkeys(["GB 18030-2000", "GB18030", "GB2312", "GBK"], "gb18030"),
    **dict.fromkeys(["BIG-5", "BIG5"], "big5"),
    **dict.fromkeys(["KS X 1001", "EUC-KR"], "euc_kr"),
    **dict.fromkeys(["SHIFT-JIS", "SJIS"], "cp932"),
    "EUC-JP": "euc_jp",
}


class Segment:
    """One line of a message. Positions count from 1, as in the standard.

    What is absent, or is the null `""`, reads as empty text. `fields` has each field as it was sent, by its number,
    and at least 26 of them. `separators` are MSH-1 and MSH-2.
    """

    __slots__ = ("fields", "name", "separators")

    def __init__(self, name: str, fields: list[str] = _PADDING, separators: str = "|^~\\&") -> None:
        self.name, self.fields, self.separators = name, fields, separators

    def text(self, field: int, component: int = 1, subcomponent: int = 1, repetition: int = 1) -> str:
        text = self.fields[field] if field < len(self.fields) else ""
        if not text:
            return ""
        separators = self.separators
        text = text.partition(separators[2])[0] if repetition == 1 else _part(text, separators[2], repetition)
        text = text.partition(separators[1])[0] if component == 1 else _part(text, separators[1], component)
        text = text.partition(separators[4])[0] if subcomponent == 1 else _part(text, separators[4], subcomponent)
        text = text.strip()
        if separators[3] in text:
            return self._unescape(text)
        return "" if text == '""' else text

    def repeated(self, field: int, component: int = 1) -> list[str]:
        """One component of each repetition."""
        text = self.fields[field] if field < len(self.fields) else ""
        count = text.count(self.separators[2]) + 1 if text else 0
        return [self.text(field, component, 1, repetition + 1) for repetition in range(count)]

    def components(self, field: int, count: int) -> list[str]:
        return [self.text(field, component + 1) for component in range(count)]

    def _unescape(self, text: str) -> str:
        """Escapes that format text, such as line breaks, are left as they are."""
        plain, mark = dict(zip("FSRET", self.separators, strict=True)), re.escape(self.separators[3])

        def replace(match: re.Match[str]) -> str:
            return plain.get(match[1]) or _decode(bytes.fromhex(match[1][1:]), "")

        return re.sub(f"{mark}([FSRET]|X(?:[0-9A-Fa-f]{{2}})+){mark}", replace, text)


@dataclass(slots=True)
class Message:
    """The MSH segment, and those of the other segments that are ever read."""

    header: Segment
    segments: list[Segment]

    def first(self, name: str) -> Segment:
        """The first segment of this name, or an empty one."""
        for segment in self.segments:
            if segment.name == name:
                return segment
        return Segment(name)


def split(frame: bytes) -> list[bytes]:
    """The messages of a frame. There should be one, but a gateway of several beds may put one for each."""
    frame = frame.strip()
    return _NEXT_MESSAGE.split(frame) if frame.find(b"MSH", 1) > 0 else [frame]


def parse(frame: bytes) -> Message:
    r"""Raises ValueError, with the cause, if this is not one HL7 v2 message.

    >>> parse(b"MSH|^~\\&|MONITOR\rPID|||7^^^A~8||M\xfcller").first("PID").repeated(3)
    ['7', '8']
    """
    frame = frame.removeprefix(codecs.BOM_UTF8).strip()
    start = _HEADER.match(frame)
    if start is None:
        raise ValueError("expected an HL7 v2 message, which begins with MSH and its separators")
    separators = _separators(start[1] + start[2])
    bar = separators[0]
    lines = _lines(frame[start.end() :], bar)
    if len(lines) > MOST_SEGMENTS:
        raise ValueError(f"expected at most {MOST_SEGMENTS} segments in a message")
    if frame.find(b"MSH", 1) > 0 and any(line.lstrip().partition(bar)[0] == "MSH" for line in lines[1:]):
        raise ValueError("expected one message in a frame, and this has a second MSH")
    if max(map(len, lines)) > _LONGEST_FIELD:
        lines = [bar.join([field[:_LONGEST_FIELD] for field in line.split(bar, _MOST_FIELDS)]) for line in lines]
    padding = bar * _FEWEST_FIELDS
    header, *rows = [(line.lstrip() + padding).split(bar, _MOST_FIELDS) for line in lines]
    segments = [Segment(fields[0], fields, separators) for fields in rows if fields[0] in _WANTED]
    return Message(Segment("MSH", ["MSH", bar, separators[1:], *header], separators), segments)


def header_of(frame: bytes) -> Segment | None:
    """The MSH of a frame whose rest may be beyond reading."""
    try:
        return parse(b"".join(frame.strip().splitlines()[:1])).header
    except ValueError:
        return None


@lru_cache(maxsize=16)
def _separators(declared: bytes) -> str:
    """The five separators. A sender that declares fewer has the usual ones for the rest."""
    separators = (declared.decode("latin-1") + "|^~\\&"[len(declared) :])[:5]
    if len(set(separators)) < 5 or not (separators.isascii() and separators.isprintable()):
        raise ValueError("MSH-2: expected separators that differ, such as ^~\\&")
    return separators


def _lines(rest: bytes, bar: str) -> list[str]:
    """The segments as text, from MSH-3 on."""
    if rest.isascii() and _ESCAPE not in rest:
        return rest.decode().replace("\r\n", "\r").replace("\n", "\r").split("\r")
    lines = rest.splitlines()
    declared = [*lines[0].split(bar.encode(), 16)[15:16], b""][0].decode("latin-1")
    return [_decode(line, declared) for line in lines]


def _part(text: str, separator: str, position: int) -> str:
    parts = text.split(separator, position)
    return parts[position - 1] if position <= len(parts) else ""


def _decode(line: bytes, declared: str) -> str:
    """Each segment is decoded alone, as a name is often in another encoding than MSH-18 says."""
    if _ESCAPE in line:
        # Japanese and Korean text in ISO 2022 is all ASCII bytes, among them those of the separators.
        return line.decode("iso2022_kr" if b"\x1b$)C" in line else "iso2022_jp_ext", "replace")
    if line.isascii():
        return line.decode("ascii")
    named = [_CHARACTER_SETS.get(each.strip().upper().replace("_", "-")) for each in declared.split("~")]
    # Text that is valid UTF-8 is seldom anything else, except in the sets with two bytes a character.
    two_bytes = [each for each in named if each and not each.startswith("iso8859")]
    for encoding in (*two_bytes, "utf-8", *filter(None, named), "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")
