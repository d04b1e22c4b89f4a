"""Resources as gateways write them."""

from service.wire import times
from tests.services import START

LOINC, MDC = "http://loinc.org", "urn:iso:std:iso:11073:10101"


def concept(*codes):
    return {"coding": [{"system": LOINC if "-" in code else MDC, "code": code} for code in codes]}


def part(codes, value, unit="", **more):
    quantity = {"valueQuantity": {"value": value, "code": unit}} if value is not None else {}
    return {"code": concept(*codes.split()), **quantity, **more}


def observation(codes="8867-4", value=72, unit="", at=START, **more):
    head = {"resourceType": "Observation", "status": "final", "subject": {"reference": "Patient/p1"}}
    return {**head, "effectiveDateTime": times.text(at * 1000), **part(codes, value, unit, **more)}


def bundle(*resources, kind="batch"):
    return {"resourceType": "Bundle", "type": kind, "entry": [{"resource": each} for each in resources]}
