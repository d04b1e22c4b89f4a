"""VSCapture's values as its JSON export has them, posted or in a file."""

import json
import re
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

_STAMP = re.compile(r"(\d\d)-(\d\d)-(\d{4}) (\d\d?):(\d\d):(\d\d)(?:[.,](\d{1,6}))?", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:\d{1,12}(?:[.,]\d{0,20})?|[.,]\d{1,20})", re.ASCII)
_LEAP = timedelta(minutes=1)
# A Draeger ventilator's settings come apart from its measurements, and some under the same labels. These are settings'
# alone, and every mode has one.
_SETTINGS = frozenset(
    """Positive_end_expiratory_pressure Apnea_alarm_time Pressure_rise_time Pressure_limitation Inspiratory_pressure
    Inspiratory_tidal_volume_L Inspiratory_tidal_volume_mL Inspiratory_flow Flow_trigger_threshold IE_I_part IE_E_part
    Pressure_amplitude_above_PEEP_in_Pressure_Support Upper_pressure_level_during_APRV Frequency_during_HFO
    Inspiratory_time Expiratory_time Fresh_gas_flow Constant_flow_during_O2_therapy""".split()  # noqa: SIM905
)


class Record(NamedTuple):
    """What one device gave at one time.

    `time` is by the monitor's clock and `received` by the computer's, both as written. `values` has each label with
    its text, and a label comes twice where two sensors share it.
    """

    time: str
    received: str
    device: str
    values: list[tuple[str, str]]

    def once(self) -> "Record":
        """The record without its repeats. VSCapture may write a whole record several times over.

        >>> Record("", "", "", [("HR", "72"), ("SpO2", "97")] * 3).once().values
        [('HR', '72'), ('SpO2', '97')]
        """
        values, count = self.values, len(self.values)
        sizes = (size for size in range(1, count) if count % size == 0 and values[size:] == values[:-size])
        return self._replace(values=values[: next(sizes, count)])


def is_export(body: Any) -> bool:
    """Whether parsed JSON is an array of VSCapture's values."""
    return isinstance(body, list) and any(isinstance(each, dict) and "PhysioID" in each for each in body[:100])


def records(body: list[Any]) -> list[Record]:
    """The values of one export, gathered by device and time. What has no label is passed over."""
    gathered: dict[tuple[str, str], Record] = {}
    for each in body:
        if isinstance(each, dict) and (label := _text(each.get("PhysioID"))):
            time, device = _text(each.get("Timestamp")), _text(each.get("DeviceID"))
            if (record := gathered.get((device, time))) is None:
                record = gathered[device, time] = Record(time, _text(each.get("SystemLocalTime")), device, [])
            record.values.append((label, _text(each.get("Value"))))
    return [record.once() for record in gathered.values()]


def has_wrapped(before: Record, record: Record) -> bool:
    """Whether a device's `Timestamp` has gone wrong between two records, so that only `SystemLocalTime` is right.

    VSCaptureMP works it out from a counter that wraps within 149 hours. It then leaps, and runs backwards.
    """
    earlier, time = moment(before.time), moment(record.time)
    earlier_received, received = moment(before.received), moment(record.received)
    if not (earlier and time and earlier_received and received) or received <= earlier_received:
        return False
    return time < earlier or (time - earlier) - (received - earlier_received) > _LEAP


def documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each JSON value of a text that has several end to end, with its line. Raises ValueError at one that is broken."""
    decoder, start, line, counted = json.JSONDecoder(), 0, 1, 0
    between = re.compile(r"[\s,\ufeff\0]*")
    while (gap := between.match(text, start)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            document, start = decoder.raw_decode(text, start)
        except RecursionError:
            raise ValueError(f"line {line}: nested too deeply") from None
        yield line, document


def are_settings(labels: Collection[str]) -> bool:
    """Whether the values with these labels are a ventilator's settings, and so no measurements."""
    return not _SETTINGS.isdisjoint(labels)


def number(text: str) -> float | None:
    """A value, which follows the computer's locale. None if it is not a number, as "-" is not.

    >>> number("36,6"), number(" 72"), number("-")
    (36.6, 72.0, None)
    """
    text = text.strip().replace("\u2212", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


@lru_cache(maxsize=256)
def moment(text: str) -> datetime | None:
    """A time as VSCapture writes it: day first, and with no zone.

    >>> moment("01-03-2026 08:00:01.024").isoformat(), moment("yesterday")
    ('2026-03-01T08:00:01.024000', None)
    """
    match = _STAMP.fullmatch(text.strip())
    if match is None:
        return None
    day, month, year, hour, minute, second = map(int, match.groups()[:6])
    try:
        return datetime(year, month, day, hour, minute, second, int((match[7] or "").ljust(6, "0")))
    except ValueError:
        return None


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return ""
    return "".join(filter(str.isprintable, str(value)[:100])).strip()
