"""An alarm in words, for a terminal or a pager."""

from alarms import Catalogue
from service.wire.documents import Document


def alarm_text(alarm: Document, catalogue: Catalogue, *, reading: bool = True) -> str:
    """Such as "SpO2 low: 86.5 % (limit 90); 6 dips under 90 in 5 min". The reading is that of its last sounding."""
    text = " ".join(filter(None, (alarm["variable"], alarm["condition"].replace("_", " "))))
    variable = catalogue.variables.get(alarm["variable"])
    if not reading:
        return text
    facts = [alarm["detail"]] if alarm["detail"] else []
    if variable and alarm["value"] is not None and alarm["limit"] is not None:
        facts.insert(0, f"{round(alarm['value'], 1):g} {variable.unit} (limit {alarm['limit']:g})")
    return f"{text}: {'; '.join(facts)}" if facts else text
