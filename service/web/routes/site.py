"""Routes outside a ward."""

from dataclasses import asdict

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from service.engine import queries
from service.web.problems import json_response
from service.web.routes.requests import Caller, TheEngine
from service.wire.documents import profile_document
from service.wire.errors import Refusal
from service.wire.version import VERSION
from service.wire.wording import TITLES

router = APIRouter(tags=["site"])


@router.get("/v1/wards")
async def wards(engine: TheEngine, caller: Caller) -> Response:
    """Each ward that the token covers: its `id`, and its numbers of `patients` and `alarms`."""
    return json_response({"wards": [ward for ward in await queries.wards(engine) if caller.covers(ward["id"])]})


@router.get("/v1/catalogue")
async def catalogue(engine: TheEngine, caller: Caller) -> Response:
    """The variables in display order, the titles of alarms, the profiles, and which a new patient gets."""
    site = engine.settings.site
    return json_response(
        {
            "variables": [asdict(each) for each in site.catalogue],
            "alarm_titles": {str(condition): titles for condition, titles in TITLES.items()},
            "profiles": list(site.profiles),
            "profile_details": {name: profile_document(each) for name, each in site.profiles.items()},
            "default_profile": site.default_profile,
            "ward_profiles": {
                ward: name for ward, name in engine.settings.ward_profiles.items() if caller.covers(ward)
            },
        }
    )


@router.get("/v1/version")
async def version() -> Response:
    """The release's `version`."""
    return json_response({"version": VERSION})


@router.get("/healthz")
async def health(engine: TheEngine) -> Response:
    """200 while the process works, with or without its store."""
    if engine.stalled:
        raise Refusal(503, "the engine has stalled")
    return json_response({"status": "ok"})


@router.get("/readyz")
async def readiness(request: Request, engine: TheEngine) -> Response:
    """200 once the kernels are compiled, while the store answers and has everything."""
    if not engine.ready:
        raise Refusal(503, "the kernels are being compiled")
    await engine.store.check_format()
    if any(ward.away for ward in engine.wards.values()):
        raise Refusal(503, "the store is refusing writes, or has not got the whole backlog yet")
    if not (token_cache := request.state.authenticator.token_cache).loaded:
        await token_cache.reload()
    return json_response({"status": "ready"})


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(engine: TheEngine) -> Response:
    """For Prometheus."""
    return Response(generate_latest(engine.metrics.registry), media_type=CONTENT_TYPE_LATEST)
