"""What a column's label says: which variable, in which unit, or a time."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from alarms import Catalogue, Variable, units


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nanos nanoseconds",
        "us": "us μs micros microseconds",
        "ms": "ms msec millis millisecond milliseconds",
        "s": "s sec secs second seconds sek sekunden secondes segundos secondi seg",
        "min": "min mins minute minutes minuten minutos minuti",
        "h": "h hr hrs hour hours stunden",
        "d": "day days tage",
        "ticks": "tick ticks",
    }.items()
    for spelling in spellings.split()
}
_TIME = _words(
    "time times timestamp datetime t ts elapsed epoch unix unixtime posix utc clock offset charttime zeit uhrzeit "
    "zeitstempel zeitpunkt temps heure horodatage tiempo hora tempo ora orario tijd tijdstip tid aika czas cas zaman "
    "время 时间 時間 時刻 日時 시간"
)
DATE = _words("date day datum fecha data dato pvm tarih дата 日付 日期 날짜")
NAME = _words(
    "variable parameter param name label signal measure measurement metric vital vitalsign channel track item type "
    "key code concept itemid variableid observation parametre parametro messgrosse"
)
VALUE = _words("value values valuenum val reading result measurement wert messwert valeur valor valore waarde")
UNIT = _words("unit units uom valueuom einheit unite unidad unita eenheid")
# Columns in which a second value means a second person.
PERSON = _words(
    "patient patientid patid pid subject subjectid mrn caseid case stayid icustayid hadmid patientunitstayid "
    "patientname bed bedid bett paciente paziente fallnummer"
)
_BRACKETED = re.compile(r"(.*\S)\s*[(\[{<]([^()\[\]]*|[^()]*|[^\[\]]*)[)\]}>]\s*", re.DOTALL)
_STEP = re.compile(r".*[(\[]\s*(\d+(?:[.,]\d+)?)\s*([^\W\d]+)\.?\s*[)\]]\s*")
# Data sets name a pressure by its part and its line, in any order: NISysABP, sbp_ni, "Invasive mean arterial pressure".
_PARTS = {
    "S": re.compile(r"systolisch|systolic|sys(?!temic)t?|s(?=bp)"),
    "D": re.compile(r"diastolisch|diastolic|diast?|dia|d(?=bp)"),
    "M": re.compile(r"(mean|gemiddeld)(?=.*(bp|ap$|blood|arter))|(?<=.)(mean|gemiddeld)|m(?=bp|p?ap$)"),
}
_JUST_PRESSURE = re.compile(r"blood|pressure|bloeddruk|(?<![an])bp|(?<!p)ap$")
_LINES = {
    "NIBP": re.compile(r"(noninvasive|nietinvasieve|ni|cuff|manual)(arterial|abp)?|nbp"),
    "PAP": re.compile(r"pulmonary(artery|arterial)?|pap?"),
    "ABP": re.compile(r"(invasive|systemic|i)(arterial|abp)?|arterial(line)?|art|abp"),
}
_SPLITS = re.compile(r"(?<=[\W_])|(?=[\W_])|(?<=[a-z0-9])(?=[A-Z])")


class Meaning(NamedTuple):
    """A `stand_in`, such as a skin temperature, is read only where nothing else measures the variable.

    A label that is `vague`, such as SBP, does not say which sensor it is from.
    """

    variable: Variable
    unit: str
    stand_in: bool = False
    vague: bool = False


@lru_cache(maxsize=1024)
def plain(label: str) -> str:
    """Letters and digits only, without case or accents.

    >>> plain(" Paramètre_1 ")
    'parametre1'
    """
    return unicodedata.normalize("NFC", "".join(filter(str.isalnum, unicodedata.normalize("NFKD", label.casefold()))))


def stem(label: str) -> str:
    """A label without what follows it in brackets."""
    return match[1] if (match := _BRACKETED.fullmatch(label[:200])) else label


def unit_of(label: str) -> str:
    """The unit that a label ends with, if any."""
    return next((unit for _, unit in _splits(label)), "")


def meaning(label: str, catalogue: Catalogue) -> Meaning | None:
    """The variable and unit that a label names. Anything more in it may change its sense, and so gives None.

    >>> from alarms import STANDARD
    >>> [meaning(label, STANDARD)[0].name for label in ("Pulse (SpO2) [bpm]", "Temp...F.", "Solar8000/ART_MBP")]
    ['PULSE', 'TEMP', 'ABP_M']
    >>> meaning("Pulse (NBP) [bpm]", STANDARD)
    """
    label = label.strip()
    if len(label) > 100:
        return None
    # The prefixes are R's for a label that starts with a sign, and VitalDB's for the device.
    for text in dict.fromkeys((label, re.sub(r"^X\.|^\w+/(?=[A-Z])", "", label))):
        if implied := catalogue.with_unit(text):
            return Meaning(*implied)
        if "%" not in text and (variable := catalogue.find(text)):
            return Meaning(variable, "")
        for name, unit in (*_splits(text), (text, "")):
            if variable := catalogue.find(name):
                return Meaning(variable, unit)
            if variable := catalogue.stand_in(name):
                return Meaning(variable, unit, stand_in=True)
            if pressure := _pressure(name, unit, catalogue):
                return pressure
    coded = (each for each in catalogue if label in each.loinc or label in map(str, each.mdc))
    return next((Meaning(variable, "") for variable in coded), None)


def _pressure(name: str, unit: str, catalogue: Catalogue) -> Meaning | None:
    """The pressure whose part and line make up a name. With no line it is taken for an artery's, as MAP is."""
    for part, pattern in _PARTS.items():
        rest, count = pattern.subn("", plain(name), count=1)
        line = _JUST_PRESSURE.sub("", rest)
        family = next((family for family, words in _LINES.items() if words.fullmatch(line)), None if line else "ABP")
        if count and (variable := catalogue.variables.get(f"{family}_{part}")):
            return Meaning(variable, unit, stand_in=not line, vague=not line)
    return None


def pressures(label: str, catalogue: Catalogue) -> list[Meaning]:
    """Systolic, diastolic and mean, for a label such as `NIBP` whose cells may be `120/80 (93)`."""
    name, unit = next(iter(_splits(label)), (label, ""))
    # Where the label names no line, such cells are how a cuff's readings are charted.
    name = "NIBP" if plain(name) in ("bp", "bloodpressure") else name
    parts = [meaning(f"{name} {part}", catalogue) for part in ("Sys", "Dia", "Mean")]
    return [Meaning(part.variable, unit) for part in parts if part] if all(parts) else []


def names_time(label: str) -> bool:
    """Whether a label says time and no more than its unit."""
    words = _split_words(stem(label)) or _split_words(label)
    known = _TIME | _TIME_UNITS.keys() | {"in", "x", "date", "stamp", "rel", "relative", "since", "from", "start"}
    strong = any(word in _TIME or (word in _TIME_UNITS and word not in ("h", "hr", "min")) for word in words)
    return strong and all(word in known for word in words)


def mentions_time(label: str) -> bool:
    return any((word in _TIME and len(word) > 1) or word.endswith(("time", "zeit")) for word in _split_words(label))


def hints_at_time(label: str) -> bool:
    """Whether a label may be a time's, as `observationoffset` and `measuredat` are."""
    return names_time(label) or mentions_time(label) or plain(label).endswith(("offset", "edat", "stamp"))


def time_step(label: str) -> tuple[float, str] | None:
    """The interval that a time's label states, as PhysioBank's exports do.

    >>> time_step("sample interval (1.024 sec)"), time_step("Urine (24 h)")
    ((1.024, 's'), None)
    """
    match = _STEP.fullmatch(label[:100])
    if not match or not (names_time(label) or re.search(r"sample|interval|index|tick", label, re.IGNORECASE)):
        return None
    size, unit = float(match[1].replace(",", ".")), _TIME_UNITS.get(plain(match[2]), "ticks")
    return (size, unit) if size and unit != "ticks" else None


def time_unit(label: str) -> str | None:
    """The unit, or "ticks", that a time's label gives.

    >>> [time_unit(label) for label in ("Time [s]", "elapsedMs", "Time (hh:mm:ss)", "Time of day")]
    ['s', 'ms', None, None]
    """
    if ":" in label.rstrip(":") or re.search(r"\d\W*[mµμ]?s\b|of.?day", label, re.IGNORECASE):
        return None
    return next((_TIME_UNITS[word] for word in reversed(_split_words(label)) if word in _TIME_UNITS), None)


def _split_words(label: str) -> list[str]:
    return [word for part in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", label[:100]) if (word := plain(part))]


@lru_cache(maxsize=1024)
def _splits(label: str) -> list[tuple[str, str]]:
    """Each way to see a label as a name and a unit, the shortest name first."""
    cuts = ((label[: cut.start()], label[cut.start() :]) for cut in _SPLITS.finditer(label[:100]) if cut.start())
    tidy = ((name, re.sub(r"^in\s", "", rest.strip(" ([{<>}])_.,:"))) for name, rest in cuts)
    return [(name, unit) for name, unit in tidy if units.is_unit(unit)]
