"""Members of JSON that may have any shape."""

from typing import Any

from service.gateways.standard_codes import MDC, Coding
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
    """A CodeableConcept's codings. Its text is freer than any, and so counts only where there is none.

    Personal health devices are the exception: their text is the reference id of their MDC code.
    """
    listed, words = objects(member(concept, "coding"))[:_MOST_CODINGS], text(concept, "text")
    found = [Coding(text(each, "system"), text(each, "code"), text(each, "display")) for each in listed]
    if words.startswith("MDC_"):
        found = [each._replace(label=words) if each.key[0] == MDC and not each.label else each for each in found]
    return tuple(found) or (Coding("", "", words),)


def codes_in(concepts: Any) -> set[str]:
    """The codes of one or several CodeableConcepts."""
    return {text(coding, "code") for concept in objects(concepts) for coding in objects(concept.get("coding"))}
