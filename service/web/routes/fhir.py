"""Each ward is a FHIR R4 server. Its refusals are OperationOutcomes."""

import re
from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode

import orjson
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from service.engine.core import Engine
from service.gateways.fhir import resources, search
from service.gateways.fhir.intake import Intake, outcome
from service.gateways.identity.wards import ward_named
from service.store.connection import StoreAway
from service.web import problems
from service.web.routes.audit import log_read
from service.web.routes.requests import TheEngine, WardName, identifier
from service.wire import samples
from service.wire.documents import Document
from service.wire.errors import Refusal

_MEDIA_TYPE = "application/fhir+json"
_POST_PATH = re.compile(r"/v1/wards/([^/]+)/fhir(?:/|/Bundle|/Observation)?")
_LONGEST_FORM = 8192
_ISSUE_TYPES = {
    404: "not-found",
    409: "conflict",
    413: "too-costly",
    415: "not-supported",
    500: "exception",
    503: "transient",
}

_EXAMPLE = {
    "resourceType": "Observation",
    "status": "final",
    "code": {"coding": [{"system": "http://loinc.org", "code": "8867-4"}]},
    "subject": {"reference": "Patient/p1"},
    "effectiveDateTime": "2026-03-01T10:00:00Z",
    "valueQuantity": {"value": 72, "system": "http://unitsofmeasure.org", "code": "/min"},
}
_BODY = {
    "requestBody": {"required": True, "content": {_MEDIA_TYPE: {"schema": {"type": "object"}, "example": _EXAMPLE}}}
}
_PARAMETERS = [
    {"name": name, "in": "query", "required": name == "patient", "schema": {"type": "string"}, "example": example}
    for name, example in {"patient": "p1", "date": "ge2026-03-01", "code": "8867-4", "_count": "100"}.items()
]


class FhirResponse(Response):
    media_type = _MEDIA_TYPE

    def render(self, content: Document) -> bytes:
        return orjson.dumps(content)


class _FhirRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def handle(request: Request) -> Response:
            try:
                return await handler(request)
            except (Refusal, StoreAway) as error:
                return _refused(error)

        return handle


def _refused(error: Refusal | StoreAway) -> Response:
    problem = problems.problem(error)
    issue = ("error", _ISSUE_TYPES.get(problem["status"], "invalid"), problem["detail"])
    return FhirResponse(outcome([issue]), problem["status"], {"Retry-After": "1"} if problem["status"] == 503 else None)


class PostShortcut:
    """Middleware that takes posted Observations straight to `post_fhir`. It belongs inside the guards.

    Each bed posts once a second, and FastAPI's routing and dependencies would cost as much as all the rest.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = _POST_PATH.fullmatch(scope["path"]) if scope.get("method") == "POST" else None
        if path is None:
            await self._app(scope, receive, send)
            return
        try:
            ward = await ward_named(scope["state"]["engine"], identifier(unquote(path[1]), "ward"))
            response = await post_fhir(Request(scope, receive), ward)
        except (Refusal, StoreAway) as error:
            response = _refused(error)
        await response(scope, receive, send)


router = APIRouter(prefix="/fhir", tags=["gateways"], route_class=_FhirRoute, default_response_class=FhirResponse)


@router.post("", openapi_extra=_BODY)
@router.post("/", include_in_schema=False)
@router.post("/Bundle", include_in_schema=False)
@router.post("/Observation", openapi_extra=_BODY)
async def post_fhir(request: Request, ward: WardName) -> Response:
    """An Observation, or a Bundle of them. The answer follows the commit, and resending is always safe."""
    if "xml" in request.headers.get("content-type", ""):
        raise Refusal(415, f"expected {_MEDIA_TYPE}", "Content-Type")
    intake: Intake = request.scope["state"]["fhir"]
    client = request.scope.get("client")
    answer = await intake.take(ward, _parse(await request.body()), client[0] if client else "")
    headers = {"Location": f"{_base(request, ward)}/{answer.location}"} if answer.location else None
    return FhirResponse(answer.resource, answer.status, headers)


@router.get("/Observation", openapi_extra={"parameters": _PARAMETERS})
async def search_observations(request: Request, engine: TheEngine, ward: WardName) -> Response:
    """A patient's history as a searchset, oldest first unless `_sort=-date`. Follow its `next` link for more."""
    return await _search(request, engine, ward, request.query_params.multi_items())


@router.post("/Observation/_search", openapi_extra={"parameters": _PARAMETERS})
async def search_observations_by_post(request: Request, engine: TheEngine, ward: WardName) -> Response:
    """The same search, with its parameters in a form, in the address, or in both."""
    body = await request.body()
    if body and (len(body) > _LONGEST_FORM or body.lstrip().startswith((b"{", b"<", b"--"))):
        raise Refusal(415, f"expected application/x-www-form-urlencoded, of at most {_LONGEST_FORM} bytes", "body")
    form = parse_qsl(body.decode(errors="replace").strip())
    return await _search(request, engine, ward, [*request.query_params.multi_items(), *form])


@router.get("/Observation/{id}")
async def read_observation(request: Request, id: str, engine: TheEngine, ward: WardName) -> Response:
    """The Observation that a create's `Location` or a search names."""
    patient, observation = await search.read(engine, ward, id, resources.kinds(engine.settings.site.catalogue))
    log_read(request, ward, "fhir", patient)
    return FhirResponse(observation)


@router.get("/metadata")
async def capability_statement(request: Request, engine: TheEngine, ward: WardName) -> Response:
    return FhirResponse(resources.capabilities(_base(request, ward), engine.clock()))


async def _search(request: Request, engine: Engine, ward: str, given: list[tuple[str, str]]) -> Response:
    lenient = "handling=lenient" in request.headers.get("prefer", "")
    query = search.parse(given, resources.kinds(engine.settings.site.catalogue), lenient)
    address = f"{_base(request, ward)}/Observation"
    links = [{"relation": "self", "url": f"{address}?{urlencode(given)}"}]
    bundle: Document = {"resourceType": "Bundle", "type": "searchset", "link": links}
    if query.count == 0:
        return FhirResponse({**bundle, "total": await search.total(engine, ward, query)})
    found, following = await search.page(engine, ward, query)
    if following:
        onward = [*(each for each in given if each[0] != search.CURSOR), (search.CURSOR, "{}-{}".format(*following))]
        links.append({"relation": "next", "url": f"{address}?{urlencode(onward)}"})
    if not (following or query.cursor):
        bundle["total"] = len(found)
    elif ("_total", "accurate") in given:
        bundle["total"] = await search.total(engine, ward, query)
    if found:
        log_read(request, ward, "fhir", query.patient)
        bundle["entry"] = [
            {"fullUrl": f"{address}/{each['id']}", "resource": each, "search": {"mode": "match"}} for each in found
        ]
    return FhirResponse(bundle)


def _parse(body: bytes) -> Any:
    try:
        return samples.parse_json(body)
    except Refusal:
        if body.isascii():
            raise
    # A name in the wrong encoding must not cost the vitals.
    return samples.parse_json(body.decode("latin-1"))


def _base(request: Request, ward: str) -> str:
    return f"{str(request.base_url).rstrip('/')}/v1/wards/{quote(ward, safe='')}/fhir"
