"""Members of JSON that may have any shape."""

from typing import Any

from service.gateways.codings import Coding
from service.wire.documents import Document

_MOST_CODINGS = 16


def objects(value: Any) -> list[Document]:
    """The objects of an array, or the one object that stands where an array should."""
    if value is None:
        return []
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def member(node: Any, *path: str) -> Any:
    for name in path:
        if not isinstance(node, dict):
            return None
        node = node.get(name)
    return node


def text(node: Any, *path: str) -> str:
    """The string at this path, of bounded length and fit to be encoded. Anything else reads as empty."""
    value = member(node, *path)
    if not isinstance(value, str):
        return ""
    return value[:512] if value.isascii() else value[:512].encode(errors="replace").decode()


def codings(concept: Any) -> tuple[Coding, ...]:
    """A CodeableConcept's codings. Its text counts only where there is none, since it is freer than any."""
    listed = objects(member(concept, "coding"))[:_MOST_CODINGS]
    found = tuple([Coding(text(each, "system"), text(each, "code"), text(each, "display")) for each in listed])
    return found or (Coding("", "", text(concept, "text")),)


def codes_in(concepts: Any) -> set[str]:
    """The codes of one or several CodeableConcepts."""
    return {text(coding, "code") for concept in objects(concepts) for coding in objects(concept.get("coding"))}
