"""What the words of a monitor's alarm say: which variable, on which side, at what value and limit."""

import re
import unicodedata
from typing import NamedTuple

from alarms import Catalogue, Condition
from service.recordings import labels, numbers

# Alarms that have a name of their own. Any other rhythm, such as a ventricular tachycardia, takes the waveform to see.
_NAMED = {
    name: meaning
    for meaning, names in {
        ("HR", Condition.LOW): "asystole asystolie asy brady bradycardia bradykardie xbrady",
        ("HR", Condition.HIGH): "tachy tachycardia tachykardie xtachy",
        ("SpO2", Condition.LOW): "desat desaturation",
        ("RESP", Condition.LOW): "apnea apnoea apnoe",
    }.items()
    for name in names.split()
}
_SIDES = {
    **dict.fromkeys(("<", "low", "lo"), Condition.LOW),
    **dict.fromkeys((">", "high", "hi"), Condition.HIGH),
    **dict.fromkeys(("disconnect", "disconnected"), Condition.DISCONNECT),
}
_NUMBER = r"-?\d+(?:[.,]\d+)?"
# The value may be absent, or a # where a log has merged the lines of one episode.
_COMPARISON = re.compile(rf"(.*?)(?:[\s:=]+({_NUMBER}|#))?\s*([<>])=?\s*({_NUMBER})[^\d<>]*")
_EXTREME = re.compile(r"\*\*\*|!!!|\bextreme?\b", re.IGNORECASE)


class AlarmText(NamedTuple):
    """`variables` has several where the words name a line, such as ABP, but not which of its pressures."""

    variables: tuple[str, ...]
    condition: Condition
    value: float | None = None
    limit: float | None = None
    extreme: bool = False


def understand(text: str, catalogue: Catalogue) -> AlarmText | None:
    """None unless every word is known, since one more word can change the sense.

    >>> from alarms import STANDARD
    >>> understand("** ABP 83 < 85", STANDARD)[:4]
    (('ABP_S', 'ABP_D', 'ABP_M'), <Condition.LOW: 'low'>, 83.0, 85.0)
    >>> understand("SpO2 Low", STANDARD).variables, understand("***VENT TACHY", STANDARD)
    (('SpO2',), None)
    """
    text = unicodedata.normalize("NFKC", text[:200]).replace("≤", "<").replace("≥", ">")
    extreme = _EXTREME.search(text) is not None
    text, sides, value, limit = _EXTREME.sub(" ", text).strip("*!'\" "), set(), None, None
    if comparison := _COMPARISON.fullmatch(text):
        text, limit = comparison[1], numbers.number(comparison[4], None)
        value = None if comparison[2] in (None, "#") else numbers.number(comparison[2], None)
        sides.add(_SIDES[comparison[3]])
    words = [word for word in re.split(r"[\s_:]+", text) if word.casefold() not in ("", "too", "alarm", "limit")]
    if value is None and len(words) > 1 and words[-2].casefold() in _SIDES and numbers.is_number(words[-1]):
        value = numbers.number(words.pop(), None)
    sides |= {_SIDES[word.casefold()] for word in words if word.casefold() in _SIDES}
    label = " ".join(word for word in words if word.casefold() not in _SIDES)
    if named := _NAMED.get(labels.plain(label)):
        variables: tuple[str, ...] = (named[0],)
        sides.add(named[1])
    elif pressures := labels.pressures(label, catalogue):
        variables = tuple(part.variable.name for part in pressures)
    else:
        variables = (found.name,) if (found := catalogue.find(label)) else ()
    return AlarmText(variables, sides.pop(), value, limit, extreme) if variables and len(sides) == 1 else None
