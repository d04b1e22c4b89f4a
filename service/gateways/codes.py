"""Which variable a set of codings means. HL7 v2 and FHIR share this."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from alarms.catalogue import Catalogue, Variable
from alarms.units import Conversion, conversion, is_unit

MDC, LOINC = "MDC", "LN"
MDC_URI, LOINC_URI = "urn:iso:std:iso:11073:10101", "http://loinc.org"
_SYSTEMS = {
    **dict.fromkeys(["MDC", "ISO+", "11073", MDC_URI.upper(), "URN:STD:ISO:11073:10101"], MDC),
    **dict.fromkeys(["LN", "LOINC", LOINC_URI.upper(), "HTTPS://LOINC.ORG"], LOINC),
}

# These say "a pressure" and no more: cuffs, arterial lines and pulmonary catheters all carry them.
PRESSURE_LOINC = {"S": "8480-6", "D": "8462-4", "M": "8478-0"}
_PRESSURE_PARTS = {
    **{(LOINC, code): part for part, code in PRESSURE_LOINC.items()},
    **{(MDC, code): part for code, part in (("150017", "S"), ("150018", "D"), ("150019", "M"))},
}
# The codes of whole pressures. The first of each is the one sent.
PANELS = {"ABP": ("150036", "150032"), "PAP": ("150044",), "NIBP": ("150020", "150300")}
_FAMILIES = {(MDC, code): family for family, codes in PANELS.items() for code in codes}
_ANY_PANEL = {(LOINC, "85354-9"), (LOINC, "55284-4"), (LOINC, "35094-2"), (MDC, "150016")}
# FHIR demands this code of every heart or pulse rate, whatever measured it.
_ANY_HEART_RATE = (LOINC, "8867-4")
_CUFF_PULSE = (MDC, "149546")

_PRIVATE = {("99MNDRY", "364"): "PULSE"}
# Older Mindray models number their rows in different ways, so code and label must both agree.
_NUMBERED = {
    ("170", "sys"): "NIBP_S",
    ("171", "dia"): "NIBP_D",
    ("172", "mean"): "NIBP_M",
    ("201", "t2"): "TEMP",
    ("220", "co2"): "EtCO2",
}
_NO_UNIT = {"262656", "MDC_DIM_DIMLESS", "1", "UNITLESS", "NONE"}
_AIRWAY_UNITS = (conversion("cmH2O", Variable("P", "mmHg", (0, 1))), conversion("mbar", Variable("P", "mmHg", (0, 1))))
# Ranks after those of the catalogue's own codes.
_PRIVATE_RANK, _LABEL_RANK, _GENERIC_RANK = 100, 200, 1000


class Coding(NamedTuple):
    system: str
    code: str
    label: str = ""

    @property
    def key(self) -> tuple[str, str]:
        """System and code, with Philips's hexadecimal form of MDC and the systems that go without saying resolved."""
        system, code = self.system.upper(), self.code
        if system in ("MDIL", "") and re.fullmatch(r"000[0-9]-?[0-9A-Fa-f]{4}", code):
            return MDC, str(int(code.replace("-", ""), 16))
        if not system and re.fullmatch(r"1[3-9][0-9]{4}|[0-9]{4,6}-[0-9]", code):
            return LOINC if "-" in code else MDC, code
        return _SYSTEMS.get(system, system), code


class Match(NamedTuple):
    """Of two sources of a variable, the one with the lower `rank` is preferred."""

    variable: Variable
    rank: int


class Codes:
    """A site's codes. `own` maps `SYSTEM:CODE`, or a bare code, to a variable, or to nothing to ignore it.

    >>> from alarms import STANDARD
    >>> find = Codes(STANDARD).find
    >>> find((Coding("LN", "8480-6"),)).variable.name, find((Coding("MDIL", "0002-4a15"),)).variable.name
    ('NIBP_S', 'ABP_S')
    """

    def __init__(self, catalogue: Catalogue, own: Mapping[str, str] | None = None) -> None:
        self._catalogue = catalogue
        self._known = {key: Match(catalogue[name], _PRIVATE_RANK) for key, name in _PRIVATE.items()}
        for variable in catalogue:
            keys = [*((MDC, str(code)) for code in variable.mdc), *((LOINC, code) for code in variable.loinc)]
            self._known.update({key: Match(variable, rank) for rank, key in enumerate(keys)})
        self._own = {
            Coding(*text.rpartition(":")[::2]).key: Match(catalogue.require(name), -1) if name else None
            for text, name in (own or {}).items()
        }
        self.find = lru_cache(maxsize=4096)(self._find)

    def ignores(self, codings: Sequence[Coding]) -> bool:
        return any(coding.key in self._own and self._own[coding.key] is None for coding in codings)

    def _find(self, codings: tuple[Coding, ...], panel: tuple[Coding, ...] = (), site: str = "") -> Match | None:
        """The most specific coding wins. `panel` codes the observation that this is a component of."""
        keys = [coding.key for coding in codings]
        for key in keys:
            if key in self._own:
                return self._own[key]
        match = self._coded(keys) or self._labelled(codings)
        if match is None and _ANY_HEART_RATE in keys and _CUFF_PULSE not in keys:
            return self._known[_ANY_HEART_RATE]
        families = {_FAMILIES[coding.key] for coding in panel if coding.key in _FAMILIES}
        if match is None:
            # Of a panel's codes that disagree, the arterial one loses.
            return self._pressure(keys, panel, "PAP" if "pulmonary" in site.casefold() else max(families, default=None))
        if "NIBP" in families and match.variable.name.startswith("ABP_"):
            return Match(self._catalogue[f"NI{match.variable.name[1:]}"], match.rank)
        return match

    def _coded(self, keys: list[tuple[str, str]]) -> Match | None:
        matches = [self._known[key] for key in keys if key in self._known and key != _ANY_HEART_RATE]
        # Where codings disagree, an episodic variable wins, as it enters no filter.
        return min(matches, key=lambda match: (match.variable.block is not None, match.rank), default=None)

    def _labelled(self, codings: Sequence[Coding]) -> Match | None:
        for coding in codings:
            system, code = key = coding.key
            # A standard code that is not ours means something else, whatever its label.
            if system in (MDC, LOINC) and code not in ("", "0") and key not in _PRESSURE_PARTS:
                continue
            for label in (_NUMBERED.get((code, coding.label.casefold()), ""), code, coding.label):
                variable = self._catalogue.find(label) if label else None
                # Cuffs call their mean "MAP" too.
                if variable and not (key in _PRESSURE_PARTS and label.upper() == "MAP"):
                    spellings = [each.casefold() for each in (variable.name, *variable.aliases, label)]
                    return Match(variable, _LABEL_RANK + spellings.index(label.casefold()))
        return None

    def _pressure(self, keys: list[tuple[str, str]], panel: Sequence[Coding], family: str | None) -> Match | None:
        parts = {_PRESSURE_PARTS[key] for key in keys if key in _PRESSURE_PARTS}
        standard = {key for key in (*keys, *(coding.key for coding in panel)) if key[0] in (MDC, LOINC)}
        # FHIR's core codes alone are how a cuff reading is written. Beside a code that is not ours they are some
        # other pressure, and so is MDC's generic one.
        core = any(key[0] == LOINC for key in keys) and standard <= {*_PRESSURE_PARTS, *_ANY_PANEL}
        family = family or ("NIBP" if core else None)
        return Match(self._catalogue[f"{family}_{parts.pop()}"], _GENERIC_RANK) if family and len(parts) == 1 else None


@lru_cache(maxsize=1024)
def to_catalogue_unit(unit: Coding, match: Match) -> Conversion:
    """The unit is its code if that is known, or else its label. Raises ValueError if it is not the variable's kind."""
    variable = match.variable
    spellings = [text for text in (unit.key[1], unit.label) if text and text.upper() not in _NO_UNIT]
    known = [text for text in spellings if is_unit(text) or text == variable.unit]
    found = conversion([*known, *reversed(spellings), ""][0], variable)
    # On a ventilator, MAP is the mean airway pressure.
    if match.rank >= _LABEL_RANK and variable.name == "ABP_M" and found in _AIRWAY_UNITS:
        raise ValueError("a mean pressure in this unit is the airway's, not an artery's")
    return found


def is_sentinel(value: float) -> bool:
    """Whether this is a number that devices send for "no value". It is judged before any conversion."""
    return (
        value == -100  # older Mindray
        or -327.68 <= value <= -320.01  # GE, scaled by 0.01
        or value < -32_000  # GE, WFDB, and IEEE 11073's reserved mantissas read as signed
        or 2046 <= abs(value) <= 2050  # IEEE 11073 in 16 bits
        or not value < 8_388_606  # and in 32, and NaN
    )
