"""An alarm in words, for a terminal or a pager."""

from alarms import Catalogue
from service.wire.documents import Document


def alarm_text(alarm: Document, catalogue: Catalogue, *, reading: bool = True) -> str:
    """Such as "SpO2 low: 86.5 % (limit 90)". The reading is the one that raised or escalated it."""
    text = " ".join(filter(None, (alarm["variable"], alarm["condition"].replace("_", " "))))
    variable = catalogue.variables.get(alarm["variable"])
    if reading and variable and alarm["value"] is not None and alarm["limit"] is not None:
        return f"{text}: {round(alarm['value'], 1):g} {variable.unit} (limit {alarm['limit']:g})"
    return f"{text}: {alarm['detail']}" if reading and alarm["detail"] else text
