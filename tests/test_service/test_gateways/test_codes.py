"""What each vendor's codes and labels mean, and what the others look like."""

import pytest

from alarms import STANDARD
from service.gateways.standard_codes import Coding
from service.gateways.variable_lookup import Channel, Codes, Look
from service.settings import Settings

CODES = Codes(STANDARD)


def read(field, unit="", codes=CODES):
    """`field` is as in OBX-3."""
    code, label, system, *other = [*field.split("^"), "", ""]
    codings = [Coding(system, code, label)]
    if len(other) > 2:
        codings.append(Coding(other[2], other[0], other[1]))
    return codes.read(tuple(codings), Coding("", unit))


KNOWN = {
    "HR": "001000^VITAL HR | 131072^ECG_HR^EHC | 0002-4182^HR_Pulse^MDIL | 364075005^^SCT | 101^HR",
    "SpO2": "2710-2^OXYGEN_SATURATION^LN | 59418-4^^LN | 160296^^MDC | 0002-4bcc^SpO2 r^MDIL | 0002-f1d4^^MDIL | SpO2 r"
    " | SPO2-% | 007000^VITAL SpO2 | NOM_PULS_OXIM_SAT_O2_TELE | 327680^SPO2_SPO2^EHC",
    "PULSE": "SPO2-R | 7001^VITAL PR(spo2) | PLS^^local^8889-8^^LOINC | AR2-R | 0002-f09d^PulseT^MDIL",
    "ABP_S": "1^VITAL ART(S) | FE1-S | 0002-f0bd^FAPs^MDIL | 150029^^MDC | 150057^^MDC | UAPs"
    " | 150649^MDC_PRESS_BLD_ART_FEMORAL_SYS^MDC | ART S^^local^8480-6^^LOINC",
    "ABP_M": "AoM | NOM_PRESS_BLD_ART_BRACHIAL_MEAN | AR3-M | Arterial_mean_pressure",
    "PAP_D": "PA2-D | NOM_PRESS_BLD_ART_PULM_DIA | 1^VITAL PAP(D)",
    "NIBP_D": "9001^NIBP DIAS | NBP D^^local^8496-2^^LOINC | NOM_PRESS_BLD_NONINV_DIA | 393217^NIBP_DIA^EHC",
    "RESP": "152490^^MDC | 19840-8^^LN | 76172-6^^LN | 151650^^MDC | 1^VITAL rRESP(co2) | 0002-5022^RRaw^MDIL",
    "CVP": "NOM_PRESS_BLD_VEN_CENT_MEAN | 8591-0^^LN | 150071^^MDC | 1^VITAL CVP(M)",
    "TEMP": "014000^VITAL TRECT | 0002-f0c8^Temp2^MDIL | 150372^^MDC | 150348^^MDC | 8334-5^^LN | 1051^T01^BHC",
    "EtCO2": "etCO2^^local^60808-3^^LOINC | NOM_AWAY_CO2_ET | 19889-5^^LN",
    "PIP": "NOM_PRESS_AWAY_INSP_MAX | 27913002^^SCT",
}


@pytest.mark.parametrize(("name", "fields"), KNOWN.items())
def test_vendors_codes(name, fields):
    found = {field: read(field) for field in fields.split(" | ")}
    assert {field: each[0] for field, each in found.items()} == dict.fromkeys(found, STANDARD[name])


def test_no_code_or_label_means_two_variables():
    codes = [code for variable in STANDARD for code in (*variable.mdc, *variable.loinc)]
    assert len(codes) == len(set(codes))
    assert all(STANDARD.find(alias) is variable for variable in STANDARD for alias in variable.aliases)


@pytest.mark.parametrize(
    ("look", "rows"),
    [
        (
            Look.VITAL,
            "17^^99X % | 17^Saturation^99X | 17^SpO2 on room air^99X | 153611^ICPm^MDC mmHg | 150017^^MDC | P1_Systolic"
            " | GP1 S^^local^8480-6^^LOINC | 9^Probe^99X Cel | 147842^^MDC kg | NOM_SAT_O2",
        ),
        (
            Look.ANCILLARY,
            "150488^^MDC % | 1^PVC/min^L /min | FiO2 % | 149546^Pulse^MDC | 152498^^MDC | 8310-5^^LN^150356^^MDC"
            " | 150344^Airway temperature^MDC | 1^Glucose^L mmol/L | 1^Rate^PUMP mL/h | PR ms | MAP cmH2O | PEEP cmH2O"
            " | 108^MNDRY_ECG_PAUSE_RATE^99MNDRY bpm | 1^Hematocrit^L % | 30525-0^^LN",
        ),
        (Look.UNKNOWN, "17^^99X | A^Channel^L"),
    ],
)
def test_what_an_unmapped_row_looks_like(look, rows):
    def split(row):
        field, _, unit = row.rpartition(" ")
        return (field, unit) if field and "^" not in unit else (row, "")

    found = {row: read(*split(row)).look for row in rows.split(" | ")}
    assert found == dict.fromkeys(found, look)


def test_a_label_may_imply_its_unit():
    assert read("Endtidal_CO2_concentration_kPa").value(5) == 37.503
    assert read("Endtidal_CO2_concentration").value(5) == 38


def test_a_sites_own_codes_go_by_code_or_label():
    codes = Codes(STANDARD, {"IBP2 Sys": "PAP_S", "99X:1": "SpO2", "MDC:150344": ""})
    assert read("76215-3^IBP2 Sys^LN", codes=codes).variable.name == "PAP_S"
    assert read("76215-3^IBP1 Sys^LN", codes=codes).variable.name == "ABP_S"
    assert isinstance(read("1^^99X", "pour cent", codes), Channel)
    assert read("150344^^MDC", codes=codes) is None


def test_monitors_labels_give_way_to_a_sites_own_variables():
    own = {"RAP": {"unit": "mmHg", "range": [-5, 40]}, "Skin": {"unit": "°C", "range": [20, 42], "mdc": [150388]}}
    codes = Codes(Settings(variables=own).site.catalogue)
    assert [read(field, codes=codes).variable.name for field in ("RAP", "150388^^MDC")] == ["RAP", "Skin"]
