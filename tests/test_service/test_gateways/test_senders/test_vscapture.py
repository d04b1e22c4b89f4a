"""VSCapture's live export, through the service."""

from datetime import UTC, datetime

import pytest

from service.gateways.vscapture import device_codes
from service.settings import Settings
from service.wire import times
from service.wire.errors import UsageError
from tests.services import ThreadService
from tests.test_service.test_gateways.test_hl7.feeds import census, raw

HR, SPO2 = "NOM_ECG_CARD_BEAT_RATE", "NOM_PULS_OXIM_SAT_O2"


def export(at, values, device="4"):
    local = datetime.fromtimestamp(at, UTC).strftime("%d-%m-%Y %H:%M:%S.000")
    named = {"DeviceID": device} if device else {}
    return [{"Timestamp": local, "PhysioID": label, "Value": value, **named} for label, value in values.items()]


def post(ward, values, device="4", hours=0, **query):
    ward.service.clock.seconds += 1
    body = export(ward.service.clock.seconds + hours * 3600, values, device)
    return ward.request("POST", "/vscapture", body, **query).raise_for_status().json()


@pytest.mark.parametrize(("device", "hours"), [("4", 0), ("4", -5), ("4", 5.5), ("tokyo", 9)])
def test_a_desaturation_rings_in_any_zone(service, ward, device, hours):
    for _ in range(11):
        post(ward, {HR: "72", SPO2: "70,5"}, device, hours)
    assert [(each["bed"], each["variable"], each["priority"]) for each in ward.alarms()] == [(device, "SpO2", "high")]
    assert ward.get(f"/patients/bed-{device}")["last_sample_at"] == times.text(service.clock())


def test_values_as_vscapture_writes_them(ward):
    values = {HR: "-", SPO2: "-8388608", "NOM_RESP_RATE": "8388606", "NOM_TEMP": "98,6", "NOM_ECG_V_P_C_CNT": "0"}
    assert post(ward, values)["unmapped"] == ["NOM_ECG_V_P_C_CNT"]
    assert raw(ward, "bed-4") == {"HR": [None], "SpO2": [None], "RESP": [None], "TEMP": [37]}


def test_a_device_has_its_own_bed_codes_and_units(ward):
    post(ward, {"P1_Systolic": "118", "ET_CO2": "5"}, "theatre")
    assert raw(ward, "bed-OR 1") == {"ABP_S": [118], "EtCO2": [37.503]}


def test_a_ventilator_joins_a_monitors_bed_without_its_settings(ward):
    post(ward, {HR: "72"})
    post(ward, {"Respiratory_rate": "  45"}, None, bed="4")
    post(ward, {"Respiratory_rate": "  14", "Positive_end_expiratory_pressure": "  5"}, None, bed="4")
    assert (census(ward), [value for value in raw(ward, "bed-4")["RESP"] if value]) == ({"bed-4": "4"}, [45])


def test_a_sender_that_names_no_bed_is_watched_by_its_address(ward):
    post(ward, {"Respiratory_rate": "14"}, None)
    assert census(ward) == {"bed-127.0.0.1": "127.0.0.1"}


def test_posts_that_overtake_each_other_lose_nothing(service, ward):
    for ago, value in ((3, "70"), (1, "72"), (2, "71")):
        ward.request("POST", "/vscapture", export(service.clock.seconds - ago, {HR: value})).raise_for_status()
    assert (census(ward), raw(ward, "bed-4")) == ({"bed-4": "4"}, {"HR": [70, 71, 72]})


def test_odd_objects_cost_no_other(service, ward):
    odd = [
        None,
        7,
        {"PhysioID": None},
        {"PhysioID": ["x"], "Value": {}},
        {"PhysioID": SPO2, "Value": 97, "DeviceID": 4},
    ]
    ward.request("POST", "/vscapture", [*odd, *export(service.clock.seconds, {HR: "72"})]).raise_for_status()
    assert raw(ward, "bed-4") == {"SpO2": [97], "HR": [72]}
    assert ward.request("POST", "/vscapture", {"patient": "p1"}).status_code == 422


def test_only_the_listed_addresses_may_post_with_no_token(service):
    body = export(service.clock.seconds, {HR: "72"})
    for networks, status in ((["127.0.0.1/32"], 200), (["192.0.2.0/24"], 403), ([], 401)):
        with ThreadService(service.store.url, service.clock, vscapture_allow=networks, require_token=True) as guarded:
            assert guarded.ward("guarded").request("POST", "/vscapture", body).status_code == status
            assert guarded.ward("guarded").request("POST", "/samples", []).status_code == 401


@pytest.mark.parametrize("device", [{"units": {"EtCO2": "kg"}}, {"units": {"nope": "%"}}, {"codes": {"P1": "nope"}}])
def test_a_wrong_setting_is_named(device):
    with pytest.raises(UsageError, match=r"vscapture_devices\.x"):
        device_codes(Settings(vscapture_devices={"x": device}))
