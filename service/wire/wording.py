"""An alarm in words, for a terminal or a pager."""

from alarms import Catalogue, Condition
from service.wire.documents import Document

# The `variable` of these may be a key of the service's own, which means nothing to a nurse.
_WORDS = {
    Condition.FROZEN: "readings frozen",
    Condition.UNJUDGED: "readings not being judged",
    Condition.UNMAPPED: "readings not understood",
    Condition.LIMITS_RESET: "limits were reset",
    Condition.ADULT_LIMITS: "child on adult limits",
    Condition.IDENTITY_CLASH: "patient identity in doubt",
    Condition.DEVICE_ALARM: "monitor alarm",
    Condition.NOBODY_LISTENING: "nobody is listening to this ward",
    Condition.CLOCK_STEPPED: "the server's clock was changed",
    Condition.STORE_FILLING: "storage is running out",
    Condition.PATIENT_REFUSED: "a new patient is not being watched",
}


def alarm_text(alarm: Document, catalogue: Catalogue, *, reading: bool = True) -> str:
    """Such as "SpO2 low: 86.5 % (limit 90); 6 dips under 90 in 5 min". The reading is that of its last sounding."""
    variable, words = catalogue.variables.get(alarm["variable"]), _WORDS.get(alarm["condition"])
    subject = alarm["variable"] if variable or not words else None
    text = " ".join(filter(None, (subject, words or alarm["condition"].replace("_", " "))))
    if not reading:
        return text
    facts = [alarm["detail"]] if alarm["detail"] else []
    if variable and alarm["value"] is not None and alarm["limit"] is not None:
        facts.insert(0, f"{round(alarm['value'], 1):g} {variable.unit} (limit {alarm['limit']:g})")
    return f"{text}: {'; '.join(facts)}" if facts else text
