"""What a row looks like by its name and unit, when no table knows its code."""

import re

from alarms import units

# SET is also the name of Masimo's oximetry.
_SETTING = re.compile(r"\b((?<!masimo )set|sett|settings?|target|eingestellt)\b")
_ABBREVIATIONS = (
    "pvcs? vpc v_p_c arr ppr st qtc? pi pvi ppv spv svv cpp pawp? dt td tamb tinj tairwy mac aa n2o bis bsr sr sqi emg "
    r"eeg\d? nmt tof (fi|in|im|i)_?co2 (fi|et|in|ex)_?o2 o2_(fi|et) co2_(fi|ins?) sc?vo2 sp(co|met|hb) pmean pmin "
    "mnawp paw ps sp(aw)?rr ni?bp_(r|pr|pulse) pulse_ni?bp cuff$ cvp_?[sd] age bmi hct (hb)?a1c p[av]?c?o2 perf ratio "
    "qual siq rssi batt "
    "vol res_vasc conc_(ph|hb) insp(?!_max) h(ae|e)moglobin"
)
_PARTS_OF_NAMES = (
    # Derived from the vital signs, or parts of them.
    "^(mdc|nom|mndry)_ecg_(?!.*(heart|card_beat|hr$)) perfusion paced variab variation diff delta index$ quality spont "
    r"\bmand triggered non_?inv_puls puls_rate_non (ven_cent|atr_right)_(sys|dia) wedge "
    "sat_o2_(ven|consump|deliver|cap|tissue) "
    # A ventilator's and an anaesthetic's other numbers.
    "peep plat inspir(?!.*pressure) end_?exp.*press mean_airway airway_(mean|pressure$) press_away(?!.*max) "
    "breathing_pressure minimum_pressure occl volume flow compliance resistance leak smart_?(care|vent) conc_away_o2 "
    "oxygen_(conc|fraction) agent flura halothane supply "
    # The device and its surroundings.
    "^(mdc|nom)_attr signal confidence batter limit pump time_since ambient humid inject "
    "(airway|air|mattress|room)_temp temp_(air|away|inj|room|tcut) "
    # The body's size, and laboratory results.
    r"weight height h(ae|e)mato cytes?\b phils?\b base_excess"
)
# In both lists, an underscore stands for the space between two words.
_ANCILLARY = re.compile(
    "|".join([*(rf"\b{word}\b" for word in _ABBREVIATIONS.split()), *_PARTS_OF_NAMES.split()]).replace("_", " ")
)
# A breathing rate or a peak pressure may be named after the flow, volume or airway that it is taken from.
_VENTILATED = re.compile(
    r"(resp|breath)\w* (rate|freq)|\brr\b|\b(paw|insp\w* press\w*) (peak|max)|peak (paw|insp\w* press)"
)
_TAKEN_FROM = re.compile(r"\b(flow|volume|paw|insp\w*)\b")
# What a name may mean, and what its unit must then measure. The first that fits counts.
_NAMES = [
    (name, quantities, re.compile(pattern))
    for name, quantities, pattern in (
        ("PULSE", ["rate"], r"puls(?!e? ?oxim|e? press)|\bpr\b|^p\d hr"),
        ("SpO2", ["share"], r"s[pa][o0]2|\bsat\b|saturat|ttigung"),
        ("HR", ["rate"], r"heart|herzfreq|cardiac (rate|freq)|\b(hr|hf)\b"),
        ("RESP", ["rate"], r"\bresp|breath|atemfreq|\brr\b"),
        ("EtCO2", ["pressure", "share"], r"et ?co2|end ?tidal (co2|carbon)"),
        ("TEMP", ["temperature"], r"\btemp(?!l)"),
        ("CVP", ["pressure"], r"\bcvp|central venous"),
        ("NIBP", ["pressure"], r"\bni?bp|non ?inv|cuff"),
        ("PAP", ["pressure"], r"\bpap|pulm"),
        ("ABP", ["pressure"], r"\babp|\bart|femoral|radial"),
    )
]
_PARTS = {"S": re.compile(r"sys|\bs$|sbp"), "D": re.compile(r"dia|\bd$|dbp"), "M": re.compile(r"mean|\bm$|mbp|map")}
# "Schl/min" and "pul/min" are beats, not litres.
_OTHER_UNIT = re.compile(
    r"(milli_|m)?(s|sec|l|v|volt|m|g)|kg|cm|min|h|(?!schl|pul).*(mol|[mµunpk]?g|eq|u|l)(/|_per_).*|.*/[dmµu]?l"
)
_SOME_PRESSURE = re.compile(r"systol|diastol|\b(sys|dias?|icp|ibp\d?)\b|press bld|press gen|intra ?cran|^p\d mean")


def is_setting(label: str) -> bool:
    return _SETTING.search(_words(label)) is not None


def is_ancillary(label: str) -> bool:
    """Whether this names something that monitors send beside the vital signs.

    >>> [is_ancillary(label) for label in ("MDC_BLD_PERF_INDEX", "PVC/min", "FiO2", "Oxygen sat.", "ICP")]
    [True, True, True, False, False]
    """
    words = _words(label)
    return _ANCILLARY.search(_TAKEN_FROM.sub("", words) if _VENTILATED.search(words) else words) is not None


def is_no_measurement(label: str) -> bool:
    """Whether this names a setting, an alarm limit or something else that only goes with a vital sign."""
    return is_setting(label) or is_ancillary(label) or re.search(r"alarm|status|flag|source", _words(label)) is not None


def is_other_unit(unit: str) -> bool:
    """Whether this is the unit of a time, a size, a dose, a flow or a laboratory result."""
    return _OTHER_UNIT.fullmatch(unit.casefold().removeprefix("mdc_dim_")) is not None


def is_vital(label: str, unit: str) -> bool:
    """Whether a row's unit is that of a vital sign, or else its name."""
    if units.quantity(unit):
        return True
    return not is_other_unit(unit) and bool(_by_name(label, "") or _SOME_PRESSURE.search(_words(label)))


def guess(label: str, unit: str) -> str | None:
    """The variable that a person would take this row for. It is only ever suggested.

    >>> guess("Oxygen sat.", "%"), guess("Radial systolic", "kPa"), guess("Probe 1", "Cel"), guess("P1 Sys", "mmHg")
    ('SpO2', 'ABP_S', 'TEMP', None)
    """
    quantity = units.quantity(unit) or ""
    name = "TEMP" if quantity == "temperature" else _by_name(label, quantity)
    if name in ("ABP", "PAP", "NIBP"):
        return next((f"{name}_{part}" for part, pattern in _PARTS.items() if pattern.search(_words(label))), None)
    return name


def _by_name(label: str, quantity: str) -> str | None:
    words = _words(label)
    return next((name for name, kinds, pattern in _NAMES if quantity in ("", *kinds) and pattern.search(words)), None)


def _words(label: str) -> str:
    return " ".join(re.split(r"[\W_]+|(?<=[a-z]{3})(?=[A-Z])", label[:200])).casefold().strip().removeprefix("vital ")
