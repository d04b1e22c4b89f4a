"""Variables, limits, profiles and alarm rules. No I/O and no clock: time is an argument, in Unix milliseconds."""

from alarms.alarm import Alarm, Change, Condition, Event, MonitorAlarm, Priority, Source
from alarms.catalogue import STANDARD, Catalogue, Variable
from alarms.filter_stage import Batch
from alarms.limits import Limits
from alarms.patient import Patient
from alarms.profiles import Confirmation, FilterChoice, Profile, Site
from alarms.row import Row, Values

__all__ = [
    "STANDARD", "Alarm", "Batch", "Catalogue", "Change", "Condition", "Confirmation", "Event", "FilterChoice", "Limits",
    "MonitorAlarm", "Patient", "Priority", "Profile", "Row", "Site", "Source", "Values", "Variable",
]  # fmt: skip
