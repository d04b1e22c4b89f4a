"""What an alarm is called, and an alarm in words. The station, a pager and the terminal all use these titles."""

import re

from alarms import Catalogue, Condition
from service.wire.documents import Document

# For each condition, its title when it is about a variable, and its title when it is not. `{variable}` stands for a
# name such as "ABP sys", and `{parameter}` for what a monitor shows as one number, such as ABP. Limits and trends need
# no entry, since they read "SpO2 low". The dashboard gets this table with the catalogue.
TITLES: dict[str, tuple[str | None, str]] = {
    Condition.NO_SIGNAL: ("{parameter} no signal", "No signal"),
    Condition.SENSOR_FAULT: ("Check {parameter} sensor", "Check the sensor"),
    Condition.DISCONNECT: ("{parameter} line disconnected", "A line disconnected"),
    Condition.UNJUDGED: ("{variable} not watched", "Readings not watched"),
    Condition.FROZEN: (None, "Numbers frozen"),
    Condition.UNMAPPED: (None, "Unknown vital sign"),
    Condition.DATA_DELAYED: (None, "Data delayed"),
    Condition.IDENTITY_CLASH: (None, "Check who is in this bed"),
    Condition.LIMITS_RESET: (None, "Limits were reset"),
    Condition.ADULT_LIMITS: (None, "Child on adult limits"),
    Condition.DEVICE_ALARM: (None, "Device alarm"),
    Condition.NOBODY_LISTENING: (None, "Nobody is listening"),
    Condition.STORE_UNAVAILABLE: (None, "Data not being saved"),
    Condition.STORE_FILLING: (None, "Storage running out"),
    Condition.CLOCK_STEPPED: (None, "Server clock changed"),
    Condition.PATIENT_REFUSED: (None, "New patient not watched"),
    Condition.TOKEN_EXPIRING: (None, "Access token expiry"),
    Condition.STATE_LOST: (None, "Saved state lost"),
    Condition.DESTINATION_DOWN: (None, "Alarm forwarding down"),
}
_PARTS = {"_S": " sys", "_D": " dia", "_M": " mean"}


def alarm_title(alarm: Document, catalogue: Catalogue) -> str:
    """Such as "SpO2 low", "ABP sys high" or "ABP no signal"."""
    name, condition = alarm["variable"], alarm["condition"]
    spoken = name and re.sub("_[SDM]$", lambda part: _PARTS[part[0]], name)
    if condition not in TITLES:
        return " ".join(filter(None, (spoken, condition.replace("_", " "))))
    named, general = TITLES[condition]
    # The service's own alarms have a key in place of a variable, which means nothing to a nurse.
    if named is None or name not in catalogue.variables:
        return general
    return named.format(variable=spoken, parameter=re.sub("_[SDM]$", "", name))


def alarm_text(alarm: Document, catalogue: Catalogue) -> str:
    """Such as "SpO2 low: 86.5 % (limit 90); 6 dips under 90 in 5 min". The reading is that of its last sounding."""
    variable, title = catalogue.variables.get(alarm["variable"]), alarm_title(alarm, catalogue)
    facts = [alarm["detail"]] if alarm["detail"] else []
    if alarm["condition"] == Condition.DESTINATION_DOWN:
        facts.insert(0, f"to {alarm['variable']}")
    if variable and alarm["value"] is not None and alarm["limit"] is not None:
        facts.insert(0, f"{round(alarm['value'], 1):g} {variable.unit} (limit {alarm['limit']:g})")
    return f"{title}: {'; '.join(facts)}" if facts else title
