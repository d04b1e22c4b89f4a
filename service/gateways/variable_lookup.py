"""Which variable a row's codes mean, and in which unit. HL7 v2, FHIR and VSCapture share this."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from alarms import units
from alarms.catalogue import Catalogue, Variable, line_of
from alarms.units import Conversion
from service.gateways import standard_codes as standard
from service.gateways.standard_codes import LOINC, MDC, SNOMED, Coding, Key
from service.wire import code_guess

_UNCHANGED = Conversion(1.0)
_NO_UNIT = {"262656", "MDC_DIM_DIMLESS", "1", "UNITLESS", "NONE"}
_AIRWAY_SCALES = [units.conversion(unit, Variable("P", "mmHg", (0, 1))) for unit in ("cmH2O", "mbar")]
# Ranks beside those of the catalogue's own codes.
_OWN_RANK, _FURTHER_RANK, _LABEL_RANK, _GENERIC_RANK = -1, 100, 200, 1000
# IEEE 11073's partition of settings, and Philips's.
_SETTINGS = (258, 1026)
# Body sites, in words or as SNOMED CT.
_PULMONARY = re.compile(r"pulmon|\b81040000\b", re.IGNORECASE)
_ARTERY = re.compile(r"arter|aort|\bART\b", re.IGNORECASE)
_SKIN = re.compile(r"skin|axill|\b91470000\b", re.IGNORECASE)
_AIRWAY = re.compile(r"airway|\b89187006\b", re.IGNORECASE)
_NUMBERED_LINE = re.compile(r"(G?P|IBP) ?\d", re.IGNORECASE)


class Channel(NamedTuple):
    """A kind of row that reaches a variable.

    Of two channels of a variable, the one with the lower `rank` is charted. `line` names the sensor, and is the same
    for the three pressures of one catheter. A `stand_in` is read only where nothing else measures the variable.
    """

    variable: Variable
    rank: int
    line: str
    stand_in: bool = False
    convert: Conversion = _UNCHANGED

    def value(self, number: float) -> float | None:
        """A device's number in the catalogue's unit, or None if it is one that devices send for "no value"."""
        if not -100 < number < 2046 and is_sentinel(number):
            return None
        return number if self.convert == _UNCHANGED else self.convert(number)


class Look(Enum):
    """What a row that reaches no variable seems to be."""

    VITAL = "vital"
    UNKNOWN = "unknown"
    ANCILLARY = "ancillary"


class Unmapped(NamedTuple):
    """A kind of numeric row that reaches no variable. `variable` is the one that only its unit keeps it from."""

    system: str
    code: str
    label: str
    unit: str
    reason: str
    look: Look
    variable: str | None = None


class Codes:
    """A site's codes. `own` maps `SYSTEM:CODE`, a bare code or a label to a variable, or to nothing to ignore it.

    >>> from alarms import STANDARD
    >>> read = Codes(STANDARD).read
    >>> read((Coding("LN", "8480-6"),)).variable.name, read((Coding("MDIL", "0002-4a15"),)).variable.name
    ('NIBP_S', 'ABP_S')
    """

    def __init__(self, catalogue: Catalogue, own: Mapping[str, str] | None = None) -> None:
        self.catalogue = catalogue
        self._known = {key: _coded(catalogue[name], _FURTHER_RANK, key) for key, name in standard.FURTHER.items()}
        for variable in catalogue:
            keys = [*((MDC, str(code)) for code in variable.mdc), *((LOINC, code) for code in variable.loinc)]
            self._known.update({key: _coded(variable, rank, key) for rank, key in enumerate(keys)})
        self._own = {
            key: catalogue.require(name) if name else None
            for text, name in (own or {}).items()
            for key in (Coding(*text.rpartition(":")[::2]).key, ("", text))
        }
        self.read = lru_cache(maxsize=4096)(self._read)

    def _read(
        self,
        codings: tuple[Coding, ...],
        unit: Coding = Coding("", ""),  # noqa: B008
        panel: tuple[Coding, ...] = (),
        site: str = "",
        setting: bool = False,
    ) -> Channel | Unmapped | None:
        """What becomes of a kind of row. None means that the site ignores it.

        `panel` codes the observation that the row is a component of, and `setting` is set if its method says so.
        """
        first, spelling = codings[0], _spelling(unit)
        described = (first.system[:80], first.code[:60], first.label[:80], (unit.label or unit.code)[:40])
        names = [name for coding in codings for name in (coding.label, coding.code) if name]
        told = [key for key in (*(("", each.label) for each in codings), *_keys(codings)) if key in self._own]
        if told and self._own[told[0]] is None:
            return None
        if setting or (not told and any(each.partition in _SETTINGS for each in codings)):
            return Unmapped(*described, "a setting", Look.ANCILLARY)
        if told and (variable := self._own[told[0]]):
            channel: Channel | None = Channel(variable, _OWN_RANK, _family(variable) or told[0][1])
            # The site has vouched for the row, and a rate or a share has hardly another unit.
            if not units.is_unit(spelling) and variable.unit in ("/min", "%"):
                spelling = ""
        elif any(code_guess.is_setting(name) and not self.catalogue.named(name) for name in names):
            return Unmapped(*described, "a setting", Look.ANCILLARY)
        else:
            channel = self._match(codings, panel, site)
        if channel is None:
            if _is_ancillary(codings, site) or code_guess.is_other_unit(spelling):
                return Unmapped(*described, "not a vital sign", Look.ANCILLARY)
            vital = code_guess.is_vital(" ".join(names), spelling) or not standard.PRESSURE_PARTS.keys().isdisjoint(
                _keys(codings)
            )
            return Unmapped(*described, "unknown code", Look.VITAL if vital else Look.UNKNOWN)
        implied = next(filter(None, map(self.catalogue.with_unit, names)), None)
        try:
            convert = units.conversion(spelling or (implied[1] if implied else ""), channel.variable)
        except ValueError as error:
            # PR in milliseconds is an interval.
            vital = channel.rank < _LABEL_RANK or code_guess.is_vital(channel.variable.label, spelling)
            return Unmapped(*described, str(error), Look.VITAL if vital else Look.ANCILLARY, channel.variable.name)
        if channel.rank >= _LABEL_RANK and channel.variable.name == "ABP_M" and convert in _AIRWAY_SCALES:
            reason = "a mean pressure in this unit is the airway's, not an artery's"
            return Unmapped(*described, reason, Look.ANCILLARY, "ABP_M")
        return channel._replace(convert=convert)

    def _match(self, codings: Sequence[Coding], panel: Sequence[Coding], site: str) -> Channel | None:
        """The most specific coding wins."""
        keys = _keys(codings)
        specific = [key for key in keys if key not in standard.GENERIC]
        channel = self._stand_in(specific) or self._best(specific) or self._labelled(codings)
        families = [name for name, codes in standard.PANELS.items() if not set(codes).isdisjoint(_keys(panel))]
        if channel is None:
            if _is_ancillary(codings, site):
                return None
            channel = self._best(keys)
            if channel and channel.variable.name == "TEMP":
                return channel._replace(stand_in=bool(_SKIN.search(" ".join([site, *(c.label for c in codings)]))))
            # Of a panel's codes that disagree, the arterial one loses.
            return channel or self._pressure(codings, panel, site, max(families, default=None))
        if "NIBP" in families and _family(channel.variable) == "ABP":
            return channel._replace(variable=self.catalogue[f"NI{channel.variable.name[1:]}"])
        return channel

    def _best(self, keys: Sequence[Key]) -> Channel | None:
        channels = [self._known[key] for key in keys if key in self._known]
        # Where codings disagree, an episodic variable wins, as it enters no filter.
        return min(channels, key=lambda each: (each.variable.block is not None, each.rank), default=None)

    def _stand_in(self, keys: Sequence[Key]) -> Channel | None:
        for system, code in keys:
            unclaimed = system in (MDC, LOINC, SNOMED) and (system, code) not in self._known
            if unclaimed and (variable := self.catalogue.stand_in(code)):
                return Channel(variable, _GENERIC_RANK, code, stand_in=True)
        return None

    def _labelled(self, codings: Sequence[Coding]) -> Channel | None:
        catalogue = self.catalogue
        for coding in codings:
            if not _goes_by_label(coding):
                continue
            key = coding.key
            for label in filter(None, (standard.NUMBERED.get((key[1], coding.label.casefold())), key[1], coding.label)):
                implied = catalogue.with_unit(label)
                variable = implied[0] if implied else catalogue.find(label)
                # Cuffs call their mean "MAP" too.
                if variable and not (key in standard.PRESSURE_PARTS and label.upper() == "MAP"):
                    spellings = [each.casefold() for each in (variable.name, *variable.aliases, label)]
                    line = line_of(label) if _family(variable) else label
                    return Channel(variable, _LABEL_RANK + spellings.index(label.casefold()), line)
                if not label.isdecimal() and (variable := catalogue.stand_in(label)):
                    return Channel(variable, _GENERIC_RANK, label, stand_in=True)
        return None

    def _pressure(
        self, codings: Sequence[Coding], panel: Sequence[Coding], site: str, family: str | None
    ) -> Channel | None:
        """A pressure whose own codes say only which part it is."""
        keys = _keys(codings)
        parts = {standard.PRESSURE_PARTS[key] for key in keys if key in standard.PRESSURE_PARTS}
        if len(parts) != 1:
            return None
        every = {key for key in (*keys, *_keys(panel)) if key[0] in (MDC, LOINC) or key in standard.ANY_PANEL}
        # Beside a code that is not ours, they are some other pressure.
        plain = every <= {*standard.PRESSURE_PARTS, *standard.ANY_PANEL}
        # MDC's are a transducer's, as a cuff has codes of its own there.
        transduced = any(key[0] == MDC for key in keys)
        if _PULMONARY.search(site):
            family = "PAP"
        elif family is None and plain:
            if transduced and (standard.SYSTEMIC_PRESSURE in every or _ARTERY.search(site)):
                family = "ABP"
            elif _is_cuff(codings, panel, transduced):
                family = "NIBP"
        return Channel(self.catalogue[f"{family}_{parts.pop()}"], _GENERIC_RANK, "") if family else None


def is_sentinel(value: float) -> bool:
    """Whether this is a number that devices send for "no value". It is judged before any conversion."""
    return (
        value == -100  # older Mindray
        or -327.68 <= value <= -320.01  # GE, scaled by 0.01
        or value < -32_000  # GE, WFDB, and IEEE 11073's reserved mantissas read as signed
        or 2046 <= abs(value) <= 2050  # IEEE 11073 in 16 bits
        or not value < 8_388_606  # and in 32, and NaN
    )


def _keys(codings: Sequence[Coding]) -> list[Key]:
    return [coding.key for coding in codings]


def _family(variable: Variable) -> str | None:
    family = variable.name.rpartition("_")[0]
    return family if family in standard.PANELS else None


def _coded(variable: Variable, rank: int, key: Key) -> Channel:
    system, code = key
    if code in (*map(str, variable.mdc[:1]), *variable.loinc[:1]) or key in standard.GENERIC:
        return Channel(variable, rank, "")
    if _family(variable):
        # The three parts follow the code of the whole pressure, which is a multiple of 4.
        return Channel(variable, rank, str(int(code) // 4 * 4) if system == MDC else system)
    return Channel(variable, rank, code)


def _goes_by_label(coding: Coding) -> bool:
    """A standard code that is not ours means something else whatever its label, unless that is the standard's own."""
    if not coding.is_standard or coding.key in standard.PRESSURE_PARTS:
        return True
    if coding.key in standard.GENERIC or coding.key in standard.ANCILLARY:
        return False
    return coding.label.startswith(("MDC_", "NOM_"))


def _is_cuff(codings: Sequence[Coding], panel: Sequence[Coding], transduced: bool) -> bool:
    """FHIR's core codes alone are how a cuff reading is written."""
    if any(_NUMBERED_LINE.match(text) for each in codings for text in (each.code, each.label)):
        return False
    core_panel = not panel or any(system == LOINC for system, _ in _keys(panel))
    return not transduced or (core_panel and any(system == LOINC for system, _ in _keys(codings)))


def _is_ancillary(codings: Sequence[Coding], site: str) -> bool:
    keys = _keys(codings)
    if not standard.ANCILLARY.isdisjoint(keys) or (_AIRWAY.search(site) and (LOINC, "8310-5") in keys):
        return True
    if any(each.partition in standard.ABOUT_THE_DEVICE for each in codings):
        return True
    # A word in free text, as in "SpO2 on room air", does not overrule a vital sign's code.
    if any(key in standard.PRESSURE_PARTS or (key in standard.GENERIC and key != (MDC, "150344")) for key in keys):
        return False
    return any(code_guess.is_ancillary(text) for each in codings for text in (each.label, each.code))


def _spelling(unit: Coding) -> str:
    """The unit's code if that is known, or else its label."""
    spellings = [text for text in (unit.key[1], unit.label) if text and text.upper() not in _NO_UNIT]
    return [*filter(units.is_unit, spellings), *reversed(spellings), ""][0]
