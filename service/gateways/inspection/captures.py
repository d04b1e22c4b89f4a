"""A capture file as the messages that a sender would have delivered."""

import codecs
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from service.recordings import ReadOptions, formats
from service.recordings.formats.text import text_tables
from service.recordings.source import Source
from service.recordings.table import Fault
from service.recordings.vscapture import export
from service.recordings.vscapture.export import Record
from service.recordings.vscapture.files import recognise

_HEADER = re.compile(rb"MSH([^\w\s])[^\w\s]{2,5}?\1")
_EXPECTED = "expected HL7 v2 messages, FHIR resources in JSON, or VSCapture's JSON or CSV"


class Resource(NamedTuple):
    """A FHIR resource that would have been posted."""

    body: Any


# An HL7 message, a FHIR resource, or one post of VSCapture's.
Delivery = bytes | Resource | list[Record]


def deliveries(path: Path, notes: list[str]) -> list[Delivery]:
    """The file's messages in order. What is left out of it is added to `notes`. Raises Fault or OSError."""
    with ExitStack() as cleanup:
        source = Source(path, cleanup)
        with source.open() as file:
            data = _as_single_bytes(file.read())
        if not data.strip():
            raise Fault("the file is empty")
        if data.lstrip()[:1] in b"[{" and re.search(rb'"(resourceType|PhysioID)"', data):
            return list(_posts(data, notes))
        if starts := [match.start() for match in _HEADER.finditer(data)]:
            return [_message(data[start:end]) for start, end in zip(starts, [*starts[1:], None], strict=True)]
        options = ReadOptions(skip_bad=True)
        capture = recognise(text_tables(source, formats.head(source), options), options)
        if capture is None:
            raise Fault(f"{_EXPECTED}; `quietward filter` reads other recordings")
        with closing(capture.records()) as records:
            found: list[Delivery] = [[record] for _, record in records]
        notes += capture.notes
        return found


def _as_single_bytes(data: bytes) -> bytes:
    """Windows saves what it redirects as UTF-16."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace").encode()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _message(text: bytes) -> bytes:
    """A message without its frame's end, or whatever a log has put after that."""
    return text.partition(b"\x1c")[0].rstrip(b"\x0b\r\n ")


def _posts(data: bytes, notes: list[str]) -> Iterator[Delivery]:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    line = 0
    try:
        for line, body in export.documents(text):  # noqa: B007
            if export.is_export(body):
                yield export.records(body)
            else:
                yield from map(Resource, body if isinstance(body, list) else [body])
    except ValueError as error:
        if not line:
            raise Fault(f"the JSON is broken: {error}") from None
        notes.append(f"the rest of the file is skipped, as its JSON is broken: {error}")
