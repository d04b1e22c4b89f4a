"""Whom an Observation is about, the German intensive care profiles, and what FHIR clients ask of a server."""

import pytest

from tests.services import START, samples
from tests.test_service.test_gateways.test_fhir.resources import bundle, observation, part
from tests.test_service.test_gateways.test_fhir.test_fhir import checked, post, search
from tests.test_service.test_gateways.test_hl7.feeds import census, raw

MR = {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]}


def about(reference, **more):
    return observation(subject={"reference": reference}, **more)


@pytest.mark.parametrize(
    ("reference", "patient"),
    [
        ("Patient?identifier=S|MRN-A&active=true", "MRN-A"),
        ("Patient?active=true&identifier=http%3A%2F%2Fh.example%2Fmrn%7C26%2F114", "26/114"),
        ("https://h.example/fhir/Patient?identifier=http://h.example/Patient/ids|7", "7"),
        ("Patient?identifier=S|A%3D1", "A=1"),
        (r"Patient?identifier=S|A\|B\,C", "A|B,C"),
        ("Patient?identifier=S|insurance&identifier:of-type=v2|MR|7", "7"),
        ("Patient?_id=7", "7"),
        ("Patient/26%2F114", "26/114"),
        ("Patient/7?_format=json", "7"),
    ],
)
def test_a_reference_names_its_patient(ward, reference, patient):
    post(ward, about(reference))
    assert list(census(ward)) == [patient]


@pytest.mark.parametrize(
    ("subject", "cause"),
    [
        ({"reference": "Patient?name=Smith"}, "by identifier"),
        ({"reference": "Patient?identifier=S|"}, "by identifier"),
        ({"reference": "Patient?identifier=S|1,S|2"}, "lists several"),
        ({"reference": "Location/4", "identifier": {"value": "4"}}, "not Location"),
        ({"type": "Group", "identifier": {"value": "4"}}, "not Group"),
        ({"reference": "urn:uuid:1"}, "in the same message"),
    ],
)
def test_a_subject_that_is_not_one_patient_is_refused(ward, subject, cause):
    assert cause in post(ward, observation(subject=subject), 422)["issue"][0]["diagnostics"]


def test_the_record_number_is_preferred(ward):
    numbers = [{"value": "insurance"}, {"use": "old", "type": MR, "value": "former"}, {"type": MR, "value": "7"}]
    post(ward, about("#p", contained=[{"resourceType": "Patient", "id": "p", "identifier": numbers}]))
    assert list(census(ward)) == ["7"]


def test_equal_ids_of_two_servers_or_systems_are_two_patients(ward):
    sent = bundle(
        about("https://a.example/Patient/1"), about("Patient/1"), *(about(f"Patient?identifier={s}|2") for s in "ST")
    )
    sent["entry"][1]["fullUrl"] = "https://b.example/Observation/9"
    for _ in range(2):
        post(ward, sent)
        assert sorted(patient[:2] for patient in census(ward)) == ["1", "1~", "2", "2~"]
    assert {(each["patient"][:2], each["condition"]) for each in ward.alarms()} == {
        ("1~", "identity_clash"),
        ("2~", "identity_clash"),
    }


def test_devices_that_send_a_placeholder_are_two_patients(ward):
    post(ward, bundle(*(about("Patient/unknown", device={"reference": f"Device/{name}"}) for name in "ab")))
    assert len(census(ward)) == 2


def sct(codes, **more):
    """An Observation in which codes of 7 digits or more, with no dash, are SNOMED CT's."""
    resource = observation(codes, **more)
    for node in (resource, *resource.get("component", ())):
        for coding in node["code"]["coding"]:
            if coding["code"].isdecimal() and len(coding["code"]) > 6:
                coding["system"] = "http://snomed.info/sct"
    return resource


def pressure(codes, systolic):
    return sct(codes, value=None, component=[part(systolic, 40, "mm[Hg]")])


@pytest.mark.parametrize(
    ("resource", "name"),
    [
        (pressure("364090009 85354-9", "8480-6 271649006 150017"), "ABP_S"),
        (pressure("364090009 85354-9", "8480-6 271649006"), "NIBP_S"),
        (pressure("75367002 250767002 76284-9", "8480-6 150017"), "PAP_S"),
        (pressure("75367002", "8480-6 271649006 150017"), None),
        (pressure("75367002 276760007 150064", "8480-6 60989-1 150065"), None),
        (sct("60955-2 150356 8310-5", value=40), None),
        (sct("8310-5", value=40, bodySite={"coding": [{"code": "89187006"}]}), None),
        (sct("8334-5 698832009 8310-5", value=40), "TEMP"),
        (sct("250810003 19840-8 152490", value=40), "RESP"),
        (sct("9279-1 271625008 152498", value=40), None),
        (sct("8499008 149514", value=40), "PULSE"),
    ],
)
def test_the_german_intensive_care_profiles(ward, resource, name):
    post(ward, resource, 200 if name else 422)
    assert name is None or raw(ward) == {name: [40]}


def test_a_setting_is_no_measurement(ward):
    metric = {"resourceType": "DeviceMetric", "id": "m", "category": "setting"}
    settings = [
        observation("151586", 14, device={"reference": "#m"}, contained=[metric]),
        observation("151586", 14, device={"reference": "DeviceMetric/m"}),
        observation("151586", 14, method={"coding": [{"code": "MSET"}]}),
    ]
    post(ward, bundle(*settings, metric, observation("151586", 45)))
    assert raw(ward) == {"RESP": [45]}


@pytest.mark.parametrize("unit", ["%", "1"])
def test_a_saturation_as_a_fraction(ward, unit):
    for ago, value in ((1, 1.0), (0, 0.72)):
        post(ward, observation("59408-5", value, unit, START - ago))
    assert raw(ward) == {"SpO2": [100, 72]}


@pytest.mark.parametrize("patient", ["p1", "Müller 7"])
def test_what_is_created_can_be_read_at_its_location(service, ward, patient):
    subject = {"identifier": {"value": patient}}
    created = ward.request("POST", "/fhir/Observation", observation(subject=subject))
    assert [checked(service.http.get(created.headers["location"]))] == search(ward, patient=patient)
    (entry,) = post(ward, bundle(observation("8480-6", 120, subject=subject)))["entry"]
    found = checked(ward.request("GET", f"/fhir/{entry['response']['location']}"))
    assert found["component"][0]["valueQuantity"]["value"] == 120
    checked(ward.request("GET", "/fhir/Observation/7"), 404)


def test_a_search_by_post_by_status_and_for_a_count(service, ward):
    ward.send(samples(3, START - 3))
    whole = search(ward)
    form = service.http.post(f"{ward.path}/fhir/Observation/_search?status=final", data={"patient": "Patient/p1"})
    assert [entry["resource"] for entry in checked(form)["entry"]] == whole
    assert search(ward, status="amended") == search(ward, **{"status:not": "final"}) == []
    for query in ({"_count": 0}, {"_summary": "count", "_count": 5}):
        counted = checked(ward.request("GET", "/fhir/Observation", patient="p1", **query))
        assert (counted["total"], "entry" in counted, len(counted["link"])) == (len(whole), False, 1)
    lenient = service.http.get(f"{ward.path}/fhir/Observation?patient=p1&x=1", headers={"Prefer": "handling=lenient"})
    assert checked(lenient)["total"] == len(whole)
