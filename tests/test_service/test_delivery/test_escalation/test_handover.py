"""Beds change hands, are relabelled and lose their nurse, and the order of calling is edited under an open call."""

import pytest

from tests.services import eventually
from tests.test_service.test_delivery.phones import Phone, assign, ring, set_policy

NURSE, BACKUP, EVERYONE = {"to": "nurse"}, {"to": "backup"}, {"to": "everyone"}
CY = {"to": "person", "name": "Cy"}


def nurses(ward):
    return {each["bed"]: each["nurse"] for each in ward.get("/assignments")["assignments"]}


def ringing(ward):
    (call,) = [call for call in ward.get("/calls")["calls"] if call["patient"] == "p1"]
    return " ".join(call["ringing"])


def ask(ward, method, path, revision, body=None, **query):
    headers = {"If-Match": revision}
    return ward.service.http.request(method, ward.path + path, json=body, params=query, headers=headers).status_code


def test_a_relabelled_bed_keeps_its_nurse_and_backup(ward):
    ward.request("PUT", "/patients/p1", {"bed": "Bed 7"}).raise_for_status()
    assign(ward, "Bed 7")
    with Phone(ward, "Ana") as ana, Phone(ward, "Ben"), Phone(ward, "Cy"):
        ward.request("PUT", "/patients/p1", {"bed": "Isolation A"}).raise_for_status()
        eventually(lambda: ana.state["roster"]["assignments"][0]["bed"] == "Isolation A")
        ring(ward, "p1")
        assert ringing(ward) == "Ana"
        ward.play(30, SpO2=70)
        assert ringing(ward) == "Ana Ben"
    assign(ward, "Isolation A", nurse="Cy")
    assert nurses(ward) == {"Isolation A": "Cy"}
    assert ward.request("DELETE", "/assignments/Isolation A").status_code == 204
    assert nurses(ward) == {}


def test_a_bed_that_loses_its_nurse_is_a_vacancy_until_someone_takes_it(ward):
    def vacancies():
        return {each["bed"]: (each["nurse"], each["released"]) for each in station.state["roster"]["vacancies"]}

    assign(ward, "1", "2", "3", hours=1)
    with Phone(ward) as station:
        ward.request("DELETE", "/assignments", place=["2", "3"]).raise_for_status()
        ward.service.clock.seconds += 3600
        eventually(lambda: vacancies() == {"1": ("Ana", False), "2": ("Ana", True), "3": ("Ana", True)})
        assign(ward, "1", "2", nurse="Cy", hours=24)
        eventually(lambda: vacancies() == {"3": ("Ana", True)})
        ward.service.clock.seconds += 23 * 3600
        eventually(lambda: vacancies() == {})
    assert [each["beds"] for each in ward.get("/audit")["entries"] if each["action"] == "shift_ended"] == [["1"]]


def test_a_change_to_assignments_that_are_no_longer_as_seen_changes_nothing(ward):
    assign(ward, "1", "2")
    seen = ward.request("GET", "/assignments").headers["ETag"]
    assign(ward, "2", nurse="Cy")
    handover = {"places": ["1"], "release": ["2"], "nurse": "Di"}
    assert ask(ward, "POST", "/assignments", seen, handover) == 412
    assert ask(ward, "DELETE", "/assignments", seen, place=["1", "2"]) == 412
    assert ask(ward, "DELETE", "/assignments/2", seen) == 412
    assert ask(ward, "DELETE", "/assignments", "*", place=["1", "9"]) == 404
    assert nurses(ward) == {"1": "Ana", "2": "Cy"}
    assert ask(ward, "POST", "/assignments", ward.request("GET", "/assignments").headers["ETag"], handover) == 200
    assert nurses(ward) == {"1": "Di"}


def test_a_change_to_a_policy_that_is_no_longer_as_seen_changes_nothing(ward):
    seen = ward.get("/escalation")["revision"]
    present = set_policy(ward, CY)
    assert ask(ward, "PUT", "/escalation", seen, {"steps": [NURSE]}) == 412
    assert ask(ward, "DELETE", "/escalation", seen) == 412
    assert ward.get("/escalation") == present
    assert ask(ward, "DELETE", "/escalation", present["revision"]) == 200
    weak = f'W/"{ward.get("/escalation")["revision"]}"'
    assert ask(ward, "PUT", "/escalation", weak, {"steps": [NURSE]}) == 200


def test_a_name_is_one_person_in_any_case(ward):
    assign(ward, "p1", nurse="ANA")
    set_policy(ward, {"to": "person", "name": "cy"}, NURSE)
    with Phone(ward, "Ana"), Phone(ward, "Cy") as cy:
        assert cy.online() == {"Ana": True, "Ben": False, "Cy": True}
        ring(ward, "p1")
        assert cy.answer(eventually(cy.calls)[0], "decline").json()["ringing"] == ["Ana"]
    assert ward.request("POST", "/assignments", {"beds": ["1"], "nurse": "cy", "backup": "Cy"}).status_code == 422


@pytest.mark.parametrize(
    ("edited", "at_once", "after_the_wait"),
    [
        ([BACKUP, CY, EVERYONE], "Ben", "Ben Cy"),
        ([NURSE, CY, EVERYONE], "Ana Cy", "Ana Cy"),
        ([NURSE, BACKUP, EVERYONE], "Ana Ben", "Ana Ben Cy Di"),
        ([BACKUP, NURSE, CY, EVERYONE], "Ana Ben", "Ana Ben Cy"),
        ([CY, NURSE, BACKUP, EVERYONE], "Ana Ben Cy", "Ana Ben Cy Di"),
        ([CY, EVERYONE], "Cy", "Cy"),
    ],
)
def test_an_open_call_keeps_its_place_when_the_order_is_edited(ward, edited, at_once, after_the_wait):
    assign(ward, "p1")
    set_policy(ward, NURSE, BACKUP, CY, EVERYONE)
    with Phone(ward, "Ana"), Phone(ward, "Ben"), Phone(ward, "Cy"), Phone(ward, "Di"):
        ring(ward, "p1")
        assert ringing(ward) == "Ana"
        ward.play(30, SpO2=70)
        assert ringing(ward) == "Ana Ben"
        ward.play(10, SpO2=70)
        set_policy(ward, *edited)
        assert ringing(ward) == at_once
        ward.play(20, SpO2=70)
        assert ringing(ward) == after_the_wait
