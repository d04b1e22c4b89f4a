"""The application: its routes, and what runs for its lifetime."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from fastapi import FastAPI

from service import times
from service.access.gate import Doorkeeper, Gate
from service.access.keyring import running_keyring
from service.access.privacy import protect_log
from service.api import (
    alarms,
    audit,
    events,
    fhir,
    history,
    hl7,
    ingest,
    patients,
    problems,
    report,
    session,
    site,
    streams,
    trends,
)
from service.api.openapi import DocumentedApp
from service.dashboard import files as dashboard
from service.destinations.dispatch import delivering
from service.fhir.intake import Intake
from service.hl7.access import check_gateways
from service.hl7.listener import listening
from service.runtime import Companion, running_engine
from service.settings import Settings

_DESCRIPTION = """Vital signs in, filtered alarms out.

The WebSockets, under `/v1/wards/{ward}`, are `/ingest`, `/alarms/stream` and `/signals/stream`.
"""


def create_app(
    settings: Settings, store_url: str, companions: Sequence[Companion] = (), clock: Callable[[], int] = times.now
) -> FastAPI:
    check_gateways(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        protect_log()
        async with running_engine(settings, store_url, clock) as engine, AsyncExitStack() as stack:
            doorkeeper = Doorkeeper(await stack.enter_async_context(running_keyring(engine.store)), settings)
            for companion in (delivering, listening, *companions):
                await stack.enter_async_context(companion(engine))
            yield {"doorkeeper": doorkeeper, "engine": engine, "fhir": Intake(engine)}

    app = DocumentedApp(
        title="Quietward",
        version="1",
        description=_DESCRIPTION,
        lifespan=lifespan,
        responses=problems.DOCUMENTED,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        redirect_slashes=False,
    )
    ward_routes = [
        ingest,
        streams,
        events,
        alarms,
        audit,
        patients,
        history,
        report,
        trends,
        fhir,
        hl7,
    ]
    for module in ward_routes:
        app.include_router(module.router, prefix="/v1/wards/{ward}")
    app.include_router(session.router)
    app.include_router(site.router)
    app.include_router(dashboard.router)
    problems.install(app)
    app.add_middleware(Gate, settings=settings)
    return app
