"""Codings as HL7 v2 and FHIR write them, and the standard codes that the catalogue does not hold."""

import re
from typing import NamedTuple

MDC, LOINC, SNOMED = "MDC", "LN", "SCT"
MDC_URI, LOINC_URI = "urn:iso:std:iso:11073:10101", "http://loinc.org"
_SYSTEMS = {
    **dict.fromkeys(["MDC", "ISO+", "11073", MDC_URI.upper(), "URN:STD:ISO:11073:10101"], MDC),
    **dict.fromkeys(["LN", "LOINC", LOINC_URI.upper(), "HTTPS://LOINC.ORG", "URN:OID:2.16.840.1.113883.6.1"], LOINC),
    **dict.fromkeys(["SCT", "SNM", "SNOMED", "SNOMED-CT", "HTTP://SNOMED.INFO/SCT"], SNOMED),
    "URN:OID:2.16.840.1.113883.6.24": MDC,
}

# Partitions of IEEE 11073's nomenclature. The first and the eighth describe a device, such as its battery or its clock.
EVENTS, ABOUT_THE_DEVICE = 3, (1, 8)
_PRIVATE_TERMS = 0xF000

# A system and a code.
Key = tuple[str, str]


class Coding(NamedTuple):
    system: str
    code: str
    label: str = ""

    @property
    def key(self) -> Key:
        """System and code, with Philips's hexadecimal form of MDC and the systems that go without saying resolved."""
        system, code = self.system.upper(), self.code
        if system in ("MDIL", "") and re.fullmatch(r"0[04]0[0-9]-?[0-9A-Fa-f]{4}", code):
            return MDC, str(int(code.replace("-", ""), 16))
        if not system and re.fullmatch(r"1[3-9][0-9]{4}|[0-9]{4,6}-[0-9]", code):
            return LOINC if "-" in code else MDC, code
        return _SYSTEMS.get(system, system), code

    @property
    def partition(self) -> int | None:
        """The part of IEEE 11073's nomenclature that an MDC code is in."""
        system, code = self.key
        return int(code) >> 16 if system == MDC and re.fullmatch(r"[0-9]{1,10}", code) else None

    @property
    def is_standard(self) -> bool:
        """Whether a standard fixes what this code means. Vendors have codes of their own within MDC too."""
        system, code = self.key
        private = self.partition is not None and int(code) & 0xFFFF >= _PRIVATE_TERMS
        return system in (MDC, LOINC, SNOMED) and code not in ("", "0") and not private


def _keys(mdc: str = "", loinc: str = "", snomed: str = "") -> list[Key]:
    return [(system, code) for system, text in ((MDC, mdc), (LOINC, loinc), (SNOMED, snomed)) for code in text.split()]


# These say "a pressure" and no more: cuffs, arterial lines and pulmonary catheters all carry them.
PRESSURE_LOINC = {"S": "8480-6", "D": "8462-4", "M": "8478-0"}
PRESSURE_PARTS = {
    **dict.fromkeys(_keys("150017", "8480-6", "271649006"), "S"),
    **dict.fromkeys(_keys("150018", "8462-4", "271650006"), "D"),
    **dict.fromkeys(_keys("150019", "8478-0", "6797001"), "M"),
}
# The codes of whole pressures. The first of each is the one sent.
PANELS = {
    "ABP": _keys("150036 150032 150028 150056 192700 192704"),
    "PAP": _keys("150044", "76284-9", "250767002"),
    "NIBP": _keys("150020 150300"),
}
SYSTEMIC_PRESSURE = (SNOMED, "364090009")
ANY_PANEL = frozenset([*_keys("150016", "85354-9 55284-4 35094-2 85353-1", "75367002"), SYSTEMIC_PRESSURE])

# FHIR's profiles demand these of every rate, saturation and temperature, whatever was measured.
GENERIC = frozenset(_keys("150344", "8867-4 9279-1 2708-6 8310-5 8329-5", "364075005 86290005"))

# Codes in systems that the catalogue has no field for.
FURTHER = {
    ("99MNDRY", "364"): "PULSE",
    **dict.fromkeys(_keys(snomed="364075005"), "HR"),
    **dict.fromkeys(_keys(snomed="442476006 431314004"), "SpO2"),
    **dict.fromkeys(_keys(snomed="8499008 78564009"), "PULSE"),
    **dict.fromkeys(_keys(snomed="86290005 250810003"), "RESP"),
    **dict.fromkeys(_keys(snomed="71420008"), "CVP"),
    **dict.fromkeys(_keys(snomed="276885007"), "TEMP"),
    **dict.fromkeys(_keys(snomed="250790007"), "EtCO2"),
    **dict.fromkeys(_keys(snomed="27913002"), "PIP"),
}
# Older Mindray models number their rows in different ways, so code and label must both agree.
NUMBERED = {("170", "sys"): "NIBP_S", ("171", "dia"): "NIBP_D", ("172", "mean"): "NIBP_M", ("220", "co2"): "EtCO2"}

# What monitors send beside the vital signs, often in the same units.
ANCILLARY = frozenset(
    [
        # A cuff's pulse is minutes old, and must not pass for circulation in an asystole.
        *_keys("149546 192741"),
        # Ectopic beats, perfusion, venous saturation, and the difference of two oximeters.
        *_keys("148065 148066 150448 150488 150332 160352 150468"),
        # An oximeter's signal quality and status.
        *_keys("150320 150604 150605"),
        # The spontaneous and the mandatory part of the breathing rate.
        *_keys("152498 194581 194600 192753", snomed="271625008"),
        # Inspired gases, and airway pressures other than the peak.
        *_keys("151716 151736 151738 152196 152440 151784 151795 151804 151808 151819 151975 151976", "60924-8"),
        *_keys(loinc="76248-4 76530-5 20056-8 20060-0 20079-0 76154-4 3151-8"),
        # The temperatures of airway gas, injectate, myocardium, a joint and the room, and differences.
        *_keys("150356 150376 188500 188508 192710 184296 188440", "60955-2 61009-7", "250124002"),
        # Wedge pressure, and the peaks and troughs of a venous one.
        *_keys("150052 150069 150070 150085 150086", "75994-4 60998-2 60997-4"),
        # Weight, height, body mass index, head circumference and age.
        *_keys(
            "188736 188740 188752 68060 68063 68056", "29463-7 3141-9 8302-2 39156-5 9843-4 30525-0 21612-7 29553-5"
        ),
    ]
)
