"""Members of JSON that may have any shape."""

from typing import Any

from service.gateways.codings import Coding
from service.wire.documents import Document

_MOST_CODINGS = 16


def objects(value: Any) -> list[Document]:
    """The objects of an array, or the one object that stands where an array should."""
    if type(value) is list:
        return [each for each in value if type(each) is dict]
    return [value] if type(value) is dict else []


def member(node: Any, name: str) -> Any:
    return node.get(name) if type(node) is dict else None


def text(node: Any, name: str) -> str:
    """The string of this name, of bounded length and fit to be encoded. Anything else reads as empty."""
    if type(node) is not dict or type(value := node.get(name)) is not str:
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
