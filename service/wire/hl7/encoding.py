"""Writing HL7 v2 with the usual separators, and reading the ACK that comes back. Messages are not framed here."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from alarms.catalogue import Catalogue, Variable
from service.wire.hl7.message import parse

APPLICATION = "QUIETWARD"
PCD_01 = "IHE_PCD_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.1.1^ISO"

_ESCAPES = {
    **{code: f"\\X{code:02X}\\" for code in range(32)},
    **{ord(character): f"\\{name}\\" for character, name in zip("\\|^&~", "EFSTR", strict=True)},
}
_UNITS = {
    "mmHg": "266016^MDC_DIM_MMHG^MDC",
    "cmH2O": "266048^MDC_DIM_CM_H2O^MDC",
    "%": "262688^MDC_DIM_PERCENT^MDC",
    "°C": "268192^MDC_DIM_DEGC^MDC",
    "/min": "264672^MDC_DIM_PER_MIN^MDC",
}
_BEATS, _BREATHS = "264864^MDC_DIM_BEAT_PER_MIN^MDC", "264928^MDC_DIM_RESP_PER_MIN^MDC"
_RATES = {"HR": _BEATS, "PULSE": _BEATS, "RESP": _BREATHS}
_REFERENCE_IDS = {
    147842: "MDC_ECG_HEART_RATE",
    149530: "MDC_PULS_OXIM_PULS_RATE",
    150087: "MDC_PRESS_BLD_VEN_CENT_MEAN",
    150344: "MDC_TEMP",
    150456: "MDC_PULS_OXIM_SAT_O2",
    151562: "MDC_RESP_RATE",
    151708: "MDC_CONC_AWAY_CO2_ET",
    151817: "MDC_PRESS_AWAY_INSP_MAX",
    **{
        first + offset: f"MDC_PRESS_BLD_{line}_{part}"
        for first, line in ((150021, "NONINV"), (150037, "ART_ABP"), (150045, "ART_PULM"))
        for offset, part in enumerate(("SYS", "DIA", "MEAN"))
    },
}


class Ack(NamedTuple):
    """MSA-1, MSA-2, and the cause of an error."""

    code: str
    control_id: str
    text: str

    @property
    def accepted(self) -> bool:
        return self.code in ("AA", "CA")


def escape(text: str) -> str:
    r"""Text as the content of a field.

    >>> print(escape("A&E|2"))
    A\T\E\F\2
    """
    return text.translate(_ESCAPES)


def timestamp(time_ms: int) -> str:
    """
    >>> timestamp(1_772_359_200_024)
    '20260301100000.024+0000'
    """
    return f"{_second(time_ms // 1000)}.{time_ms % 1000:03}+0000"


@lru_cache(maxsize=4)
def _second(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d%H%M%S}"


def number(value: float) -> str:
    """The shortest digits that read back as the same float, with no exponent, which NM does not allow.

    >>> number(72.0), number(36.65), number(1e-7)
    ('72', '36.65', '0.0000001')
    """
    return format(Decimal(repr(float(value))), "f").removesuffix(".0")


def segment(name: str, fields: Mapping[int, object]) -> str:
    """A segment from its fields by number. They are already escaped.

    >>> segment("PV1", {2: "I", 3: "icu^^4"})
    'PV1||I|icu^^4'
    """
    # MSH-1 is the separator itself.
    positions = range(2 if name == "MSH" else 1, max(fields) + 1)
    return "|".join([name, *(str(fields.get(position, "")) for position in positions)]).rstrip("|")


def msh(kind: str, control_id: str, time_ms: int, profile: str = "", facility: str = "") -> str:
    """The header of a message such as `ORU^R01^ORU_R01`, in version 2.6 and UTF-8, that asks for an ACK."""
    fields = {2: "^~\\&", 3: APPLICATION, 7: timestamp(time_ms), 9: kind, 10: escape(control_id), 11: "P", 12: "2.6"}
    return segment("MSH", {**fields, 4: escape(facility), 15: "AL", 16: "NE", 18: "UNICODE UTF-8", 21: profile})


def pid(patient: str) -> str:
    """Quietward holds no names, so PID-5 says that the name is unknown."""
    return segment("PID", {3: f"{escape(patient)}^^^^PI", 5: "^^^^^^U"})


def pv1(ward: str, bed: str | None = None) -> str:
    return segment("PV1", {2: "I", 3: f"{escape(ward)}^^{escape(bed or '')}".rstrip("^")})


def metric(variable: Variable) -> str:
    """OBX-3: the MDC code with its reference id, else the LOINC code, else the name as a local code."""
    name = escape(variable.name)
    if variable.mdc:
        return f"{variable.mdc[0]}^{_REFERENCE_IDS.get(variable.mdc[0], name)}^MDC"
    return f"{escape(variable.loinc[0])}^{name}^LN" if variable.loinc else f"{name}^{name}^L"


def unit(variable: Variable) -> str:
    """OBX-6."""
    return _RATES.get(variable.name) or _UNITS.get(variable.unit) or escape(variable.unit)


def join(*segments: str) -> bytes:
    return "".join(f"{each}\r" for each in segments).encode(errors="replace")


def oru(
    ward: str,
    patient: str,
    time_ms: int,
    values: Mapping[str, float | None],
    catalogue: Catalogue,
    control_id: str,
    bed: str | None = None,
    source: str | None = None,
) -> bytes:
    """One sample as IHE PCD-01, with its source in MSH-4.

    None is sent as "not available", and an unknown variable is a ValueError.
    """
    order = f"{escape(control_id)}^{APPLICATION}"
    request = {1: 1, 2: order, 3: order, 4: "182777000^monitoring of patient^SCT", 7: timestamp(time_ms)}
    rows = []
    for index, (label, value) in enumerate(values.items(), 1):
        variable = catalogue.require(label)
        result = {5: number(value), 11: "R"} if value is not None and math.isfinite(value) else {8: "NAV", 11: "X"}
        row = {1: index, 2: "NM", 3: metric(variable), 4: f"1.0.0.{index}", 6: unit(variable)}
        rows.append(segment("OBX", {**row, **result}))
    header = msh("ORU^R01^ORU_R01", control_id, time_ms, PCD_01, source or "")
    return join(header, pid(patient), pv1(ward, bed), segment("OBR", request), *rows)


def read_ack(frame: bytes) -> Ack:
    """Raises ValueError if this is no acknowledgement."""
    message = parse(frame)
    answer, error = message.first("MSA"), message.first("ERR")
    if not answer.text(1):
        raise ValueError("expected an acknowledgement, with an MSA segment")
    return Ack(answer.text(1).upper(), answer.text(2), answer.text(3) or error.text(8) or error.text(3, 2))
