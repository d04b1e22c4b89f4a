"""A message's bytes as segments whose fields can be read without a check at every step. python-hl7 does the parsing."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import hl7

# Only these are parsed, so that nothing in any other can cost the vitals.
_WANTED = frozenset(["PID", "PV1", "EVN", "OBR", "OBX", "MSA", "ERR"])
_HEADER = re.compile(r"MSH([^\w\s])([^\w\s]{1,5}?)\1", re.ASCII)
# Far beyond any field that is read. A waveform's thousands of components are not worth splitting.
_LONGEST_FIELD = 512
_MOST_FIELDS = 50
_CHARACTER_SETS = {"GB 18030-2000": "gb18030", "BIG-5": "big5", "KS X 1001": "euc_kr"}


@dataclass(frozen=True, slots=True)
class Segment:
    """Positions count from 1, as in the standard. What is absent, or is the null `""`, reads as empty text."""

    name: str
    _fields: Any = ()
    _separators: str = "|^~\\&"

    def text(self, field: int, component: int = 1, subcomponent: int = 1, repetition: int = 1) -> str:
        if field >= len(self._fields):
            return ""
        node = self._fields[field]
        for position in (repetition, component, subcomponent):
            if isinstance(node, str):
                node = node if position == 1 else ""
            else:
                node = node[position - 1] if position <= len(node) else ""
        text: str = node.strip()
        if self._separators[3] in text:
            return self._unescape(text)
        return "" if text == '""' else text

    def repeated(self, field: int, component: int = 1) -> list[str]:
        """One component of each repetition."""
        count = len(self._fields[field]) if field < len(self._fields) else 0
        return [self.text(field, component, 1, repetition + 1) for repetition in range(count)]

    def components(self, field: int, count: int) -> list[str]:
        return [self.text(field, component + 1) for component in range(count)]

    def _unescape(self, text: str) -> str:
        # The library's own repeats a character as often as the sender says, and logs the fields that it cannot read.
        plain, mark = dict(zip("FSRET", self._separators, strict=True)), re.escape(self._separators[3])

        def replace(match: re.Match[str]) -> str:
            return plain.get(match[1]) or _decode(bytes.fromhex(match[1][1:]), "")

        return re.sub(f"{mark}([FSRET]|X(?:[0-9A-Fa-f]{{2}})+){mark}", replace, text)


@dataclass(frozen=True, slots=True)
class Message:
    header: Segment
    segments: list[Segment]

    def first(self, name: str) -> Segment:
        """The first segment of this name, or an empty one."""
        return next((segment for segment in self.segments if segment.name == name), Segment(name))


def split(frame: bytes) -> list[bytes]:
    """The messages of a frame. There should be one, but a gateway of several beds may put one for each."""
    return re.split(rb"[\r\n](?=MSH[^\w\s])", frame.strip())


def parse(frame: bytes) -> Message:
    r"""Raises ValueError, with the cause, if this is not one HL7 v2 message.

    >>> parse(b"MSH|^~\\&|MONITOR\rPID|||7^^^A~8||M\xfcller").first("PID").repeated(3)
    ['7', '8']
    """
    first, *others = frame.removeprefix(codecs.BOM_UTF8).strip().splitlines() or [b""]
    start = _HEADER.match(first.decode("latin-1"))
    if start is None:
        raise ValueError("expected an HL7 v2 message, which begins with MSH and its separators")
    separators = (start[1] + start[2] + "^~\\&"[len(start[2]) :])[:5]
    if len(set(separators)) < 5 or not (separators.isascii() and separators.isprintable()):
        raise ValueError("MSH-2: expected separators that differ, such as ^~\\&")
    bar = separators[0]
    declared = [*first.split(bar.encode(), 18)[17:18], b""][0].decode("latin-1")
    rest = _decode(first[start.end() :], declared)
    lines = [f"MSH{separators}{bar}{_bounded(rest, bar)}", *_lines(others, declared, bar)]
    header, *segments = (
        Segment(line[:3], list(fields), separators)
        for line, fields in zip(lines, hl7.parse("\r".join([*lines, f"ZZZ{bar}"])), strict=False)
    )
    return Message(header, segments)


def _lines(lines: list[bytes], declared: str, bar: str) -> Iterator[str]:
    for line in lines:
        line = line.lstrip()
        name = line[:3].decode("latin-1")
        if line[3:4] not in (b"", bar.encode()):
            continue
        if name == "MSH":
            raise ValueError("expected one message in a frame, and this has a second MSH")
        if name in _WANTED:
            yield f"{name}{bar}{_bounded(_decode(line[4:], declared), bar)}"


def _bounded(fields: str, bar: str) -> str:
    return bar.join(field[:_LONGEST_FIELD] for field in fields.split(bar, _MOST_FIELDS)[:_MOST_FIELDS])


def _decode(line: bytes, declared: str) -> str:
    """Each segment is decoded alone, as a name is often in another encoding than MSH-18 says."""
    if line.isascii():
        return line.decode("ascii")
    declared = declared.strip().upper()
    # Text that is valid UTF-8 is seldom anything else, except in the sets with two bytes a character.
    candidates = [_CHARACTER_SETS.get(declared, "utf-8"), "utf-8"]
    if re.fullmatch(r"8859/([2-9]|15)", declared):
        candidates.append(f"iso8859-{declared[5:]}")
    for encoding in (*candidates, "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
