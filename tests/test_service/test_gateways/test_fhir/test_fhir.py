"""FHIR in and out. Every answer is checked by fhir.resources, whose R4B models of these resources equal R4's."""

import json

import pytest
from fhir.resources.R4B import get_fhir_model_class
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from service.wire import times
from tests.services import START, samples
from tests.shared import shared_file
from tests.test_service.test_gateways.test_fhir.resources import LOINC, bundle, concept, observation, part
from tests.test_service.test_gateways.test_hl7.feeds import census, raw


def checked(response, status=200):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/fhir+json"), response.text
    get_fhir_model_class(response.json()["resourceType"]).model_validate_json(response.content)
    return response.json()


def post(ward, resource, status=200, path="/fhir"):
    return checked(ward.request("POST", path, resource), status)


def search(ward, **query):
    found, page = [], checked(ward.request("GET", "/fhir/Observation", **{"patient": "p1", **query}))
    while True:
        found += [entry["resource"] for entry in page.get("entry", [])]
        following = [link["url"] for link in page["link"] if link["relation"] == "next"]
        if not following:
            return found
        page = checked(ward.service.http.get(following[0]))


def panel(codes, systolic, **more):
    return observation(codes, None, component=[part(systolic, 120, "mm[Hg]")], **more)


@pytest.mark.parametrize(
    ("resource", "expected"),
    [
        (observation("8867-4", 72, "/min"), {"HR": 72}),
        (observation("8867-4 149530", 72, "{beat}/min"), {"PULSE": 72}),
        (observation("8310-5", 98.6, "[degF]"), {"TEMP": 37}),
        (observation("2708-6 59408-5", 8388607, "%"), {"SpO2": None}),
        (observation(value=None, dataAbsentReason={"text": "error"}), {"HR": None}),
        (observation(interpretation=[{"coding": [{"code": "questionable"}]}]), {"HR": None}),
        (observation(code={"text": "SpO2"}), {"SpO2": 72}),
        (panel("85354-9", "8480-6"), {"NIBP_S": 120}),
        (panel("85354-9", "8480-6 150017"), {"NIBP_S": 120}),
        (panel("85354-9", "8480-6 150021"), {"NIBP_S": 120}),
        (panel("85354-9", "8480-6 76215-3"), {"ABP_S": 120}),
        (panel("85354-9", "76215-3 150021"), {"NIBP_S": 120}),
        (panel("85354-9 150036", "8480-6"), {"ABP_S": 120}),
        (panel("85354-9 150020", "150037"), {"NIBP_S": 120}),
        (panel("150020 150036", "8480-6"), {"NIBP_S": 120}),
        (panel("85354-9", "8480-6 8440-0"), {"PAP_S": 120}),
        (panel("85354-9", "8480-6", bodySite={"text": "Pulmonary artery"}), {"PAP_S": 120}),
        (observation("2708-6", 97, component=[part("3151-8", 2), part("8889-8", 70)]), {"SpO2": 97, "PULSE": 70}),
    ],
)
def test_the_most_specific_coding_wins(ward, resource, expected):
    post(ward, resource, path="/fhir/Observation")
    assert raw(ward) == {name: [value] for name, value in expected.items()}


@pytest.mark.parametrize(
    ("resource", "cause"),
    [
        (observation("29463-7"), "code: expected a vital sign"),
        (observation(value="72"), "valueQuantity: expected a number"),
        (observation(subject={"reference": "Device/7"}), "subject:"),
        (observation(effectiveDateTime="2026-03-01T10:00:00"), "effectiveDateTime: expected an offset"),
        (observation(effectiveDateTime="2026"), "effectiveDateTime: expected a time"),
        (observation(at=START + 400 * 86_400), "ahead of the server"),
        (observation(modifierExtension=[{"url": "x"}]), "modifierExtension"),
        ({"resourceType": "Patient"}, "resourceType"),
        (bundle(observation("29463-7")), "entry[0].code"),
        (bundle(observation(resourceType="observation")), "entry[0].resourceType"),
    ],
)
def test_a_refusal_names_field_and_cause(ward, resource, cause):
    assert cause in post(ward, resource, 422)["issue"][0]["diagnostics"]
    assert census(ward) == {}


def test_what_is_no_patient_data_is_ignored(ward):
    demo = [{"coding": [{"code": "demo-data"}]}]
    for more in ({"status": "entered-in-error"}, {"interpretation": demo}, {"meta": {"security": [{"code": "HTEST"}]}}):
        assert post(ward, observation(**more))["issue"][0]["diagnostics"].startswith("ignored")
    assert census(ward) == {}


def test_a_bundle_in_any_order_alarms_and_a_bad_entry_costs_no_other(ward):
    subject = {"reference": "urn:uuid:1"}
    lows = [observation("59408-5", 70, at=START - ago, subject=subject) for ago in range(12)]
    sent = bundle(observation(value="72"), *lows, kind="transaction")
    sent["entry"].append(
        {"fullUrl": "urn:uuid:1", "resource": {"resourceType": "Patient", "identifier": [{"value": "7"}]}}
    )
    for _ in range(2):
        answer = post(ward, sent)
        assert [entry["response"]["status"][:3] for entry in answer["entry"]] == ["422"] + ["200"] * 13
    assert (answer["type"], raw(ward, "7")) == ("transaction-response", {"SpO2": [70] * 12})
    assert [(alarm["patient"], alarm["variable"], alarm["priority"]) for alarm in ward.alarms()] == [
        ("7", "SpO2", "high")
    ]


def test_a_name_in_the_wrong_encoding_costs_nothing(ward):
    sent = json.dumps(observation(subject={"reference": "Patient/p1", "display": "Müller"}), ensure_ascii=False)
    checked(ward.service.http.post(f"{ward.path}/fhir", content=sent.encode("cp1252")))
    assert raw(ward) == {"HR": [72]}


def test_each_way_of_naming_the_subject(ward):
    references = ["https://ehr.example/fhir/Patient/a/_history/3", "Patient?identifier=urn:mrn|b", "#me"]
    contained = [{"resourceType": "Patient", "id": "me", "identifier": [{"value": "c"}]}]
    subjects = [*({"reference": each} for each in references), {"identifier": {"value": "d"}}]
    post(ward, bundle(*(observation(subject=each, contained=contained) for each in subjects)))
    assert list(census(ward)) == ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("heart-rate", {"HR": [44]}),
        ("blood-pressure", {"NIBP_S": [109], "NIBP_D": [44]}),
        ("bp-data-absent", {"NIBP_S": [109], "NIBP_D": [None]}),
    ],
)
def test_published_examples(ward, name, expected):
    post(ward, json.loads(shared_file(f"messages/{name}.json").read_text()))
    assert raw(ward, "example") == expected


def test_history_is_served_in_pages_and_reads_back_the_same(service, ward):
    extra = {"PAP_S": 25, "PAP_M": 15, "PAP_D": 9, "RESP": 14, "CVP": 6, "TEMP": 36.65, "EtCO2": 38, "PIP": 20}
    ward.send([*samples(1, START - 9000), *samples(2, START - 2, NIBP_S=110, NIBP_M=80, NIBP_D=60, **extra)])
    whole = search(ward, _count=1000)
    assert (len(whole), len({each["id"] for each in whole})) == (4 + 2 * 11, 26)
    assert search(ward, _count=3) == whole
    assert search(ward, _count=5, _sort="-date") == sorted(whole, key=lambda o: o["effectiveDateTime"], reverse=True)
    copy = service.ward(f"{ward.name}copy")
    post(copy, bundle(*whole))
    assert raw(copy) == raw(ward)


def test_an_observation_has_the_reading_and_the_estimate(ward):
    ward.send([*samples(120, START - 120, "p 1"), *samples(1, START, "p 1", HR=200, SpO2=0, ABP_D=None)])
    heart, oxygen, _, pressure = search(ward, patient="p 1", date=times.text(START * 1000))
    assert (heart["valueQuantity"]["value"], heart["component"][0]["valueQuantity"]["value"]) == (200, 72)
    assert (heart["subject"]["identifier"], oxygen["dataAbsentReason"]["text"]) == (
        {"value": "p 1"},
        "the device sent 0",
    )
    assert concept("85354-9")["coding"][0] in pressure["code"]["coding"]
    assert [each.get("valueQuantity", {}).get("value") for each in pressure["component"][:3]] == [120, 85, None]


def test_search_by_date_and_code(ward):
    ward.send(samples(4, START - 2))
    for dates, count in [
        (["2026"], 4),
        (["2026-02"], 0),
        (["2026-03-01T09:59Z"], 2),
        (["gt2026-03-01T09:59:58Z", "le2026-03-01T11:00:00+01:00"], 2),
        (["lt2026-03-01T10:00:00.001Z"], 3),
        (["le9999"], 4),
    ]:
        assert len(search(ward, date=dates, code=f"{LOINC}|8867-4")) == count, dates
    names = [each["code"]["text"] for each in search(ward, patient="Patient/p1", code="2708-6,8480-6", _count=1)]
    assert names == ["Oxygen saturation", "Arterial pressure"] * 4
    assert search(ward, code="other|8867-4") == search(ward, patient="nobody") == search(ward, category="exam") == []


@pytest.mark.parametrize("query", [{"patient": ""}, {"date": "2026-13"}, {"_count": "-1"}, {"performer": "x"}])
def test_a_search_that_is_not_understood_is_refused(ward, query):
    answer = checked(ward.request("GET", "/fhir/Observation", **{"patient": "p1", **query}), 400)
    assert answer["issue"][0]["diagnostics"].startswith(*query)


def test_the_capability_statement(ward):
    assert checked(ward.request("GET", "/fhir/metadata"))["implementation"]["url"].endswith(f"{ward.name}/fhir")


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


ODD = [
    None,
    True,
    0,
    -1,
    10**400,
    float("nan"),
    "",
    "\ud800",
    "Patient/",
    "0001-01-01",
    [],
    [[]],
    [{}],
    {},
    {"coding": 1},
]


@settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from(ODD)), min_size=1, max_size=4))
def test_a_mangled_resource_costs_no_other(ward, changes):
    mangled = {"entry": {"fullUrl": "urn:uuid:1", "resource": observation(component=[part("8480-6", 120)])}}
    for position, odd in changes:
        candidates = list(places(mangled))
        node, key = candidates[position % len(candidates)]
        node[key] = json.loads(json.dumps(odd))
    sent = bundle(observation(subject={"reference": "Patient/sound"}))
    sent["entry"].append(mangled["entry"])
    answer = checked(ward.service.http.post(f"{ward.path}/fhir", content=json.dumps(sent)))
    assert answer["entry"][0]["response"]["status"] == "200 OK"
