"""Units as people, UCUM and IEEE 11073 write them, and conversion to the catalogue's."""

import re
import unicodedata
from typing import NamedTuple

from alarms.catalogue import Variable

_SEA_LEVEL_MMHG = 760.0


class Conversion(NamedTuple):
    """`value * scale + offset`."""

    scale: float
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        # Rounded, so that 98.6 °F is 37 °C and not a hair beyond a limit of 37.
        return value if self == (1.0, 0.0) else round(value * self.scale + self.offset, 3)


# Quantity, conversion to that quantity's base unit, and spellings (numbers are MDC codes).
_UNITS = [
    ("pressure", Conversion(1.0), "mmhg mm/hg torr ммртст 266016 mdcdimmmhg"),
    ("pressure", Conversion(7.500617), "kpa кпа 265987 mdcdimkilopascal"),
    ("pressure", Conversion(0.735559), "cmh2o cmh20 cmwater смводст 266048 mdcdimcmh2o"),
    ("pressure", Conversion(0.7500617), "mbar mb hpa 266098 265986 mdcdimmillibar mdcdimhectopascal"),
    ("rate", Conversion(1.0), "/min 1/min min1 permin /minute /m bpm rpm brpm pm b/min br/min beat/min beats/min"),
    ("rate", Conversion(1.0), "breath/min breaths/min resp/min insp/min beats/minute breaths/minute"),
    ("rate", Conversion(1.0), "1min beatsmin breathsmin beatsperminute breathsperminute lpm spm s/min 1/m /mn"),
    ("rate", Conversion(1.0), "schlge/min atemzge/min az/min lat/min batt/min уд/мин /мин 1/мин 次/分 回/分 /分"),
    ("rate", Conversion(1.0), "264864 264928 264672 mdcdimbeatpermin mdcdimresppermin mdcdimpermin"),
    ("rate", Conversion(1.0), "264896 mdcdimpulspermin count/min counts/min brmin"),
    ("rate", Conversion(60.0), "hz /s 1/s"),
    ("share", Conversion(1.0), "% percent pct vol% %vol 262688 268384 mdcdimpercent mdcdimvolpercent"),
    ("share", Conversion(100.0), "fraction"),
    ("temperature", Conversion(1.0), "c cel degc celsius degreesc 268192 mdcdimdegc"),
    ("temperature", Conversion(5 / 9, -160 / 9), "f degf fahrenheit degreesf 266560 mdcdimfahr"),
    ("temperature", Conversion(1.0, -273.15), "k kelvin"),
]
_BY_SPELLING = {spelling: (kind, to_base) for kind, to_base, text in _UNITS for spelling in text.split()}


def is_unit(text: str) -> bool:
    """Whether this is a unit that `conversion` knows."""
    return _spelling(text) in _BY_SPELLING


def quantity(text: str) -> str | None:
    """What a unit measures: "pressure", "rate", "share" or "temperature"."""
    known = _BY_SPELLING.get(_spelling(text))
    return known[0] if known else None


def conversion(unit: str, variable: Variable) -> Conversion:
    """How to bring values in `unit` to the variable's own. No unit means its own; a wrong one is a ValueError.

    >>> from alarms.catalogue import STANDARD
    >>> conversion("[degF]", STANDARD["TEMP"])(98.6), conversion("kPa", STANDARD["ABP_S"])(16)
    (37.0, 120.01)
    """
    given, own = _spelling(unit), _spelling(variable.unit)
    if given in ("", own):
        return Conversion(1.0)
    if given in _BY_SPELLING and own in _BY_SPELLING:
        (kind, source), (own_kind, target) = _BY_SPELLING[given], _BY_SPELLING[own]
        if (kind, own_kind, variable.name) == ("share", "pressure", "EtCO2"):
            kind, source = "pressure", Conversion(source.scale * _SEA_LEVEL_MMHG / 100)
        if kind == own_kind:
            return Conversion(source.scale / target.scale, (source.offset - target.offset) / target.scale)
    raise ValueError(f"{variable.name} is in {variable.unit}, and {unit[:20]!r} cannot be converted to that")


def _spelling(unit: str) -> str:
    # UCUM's braces hold a comment, as in {beat}/min. NFKC makes the ordinal sign, often typed for degrees, an o.
    plain = unicodedata.normalize("NFKC", re.sub(r"\{.*?\}|º", "", unit)).casefold().replace("nom_dim_", "mdc_dim_")
    # Umlauts and degree signs come in any encoding and are dropped, but another script must not become no unit.
    whole, latin = re.sub(r"[^\w/%]|_", "", plain), re.sub(r"[^a-z0-9/%]", "", plain)
    return latin if latin in _BY_SPELLING and len(whole) <= len(latin) + 2 else whole
