"""The application: its routes, and what runs for its lifetime."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from fastapi import FastAPI

from service.access.authentication import Authenticator
from service.access.read_log import running_read_log
from service.access.token_cache import running_token_cache
from service.access.token_expiry import ExpiryAlarms
from service.delivery.dispatch import delivering
from service.delivery.escalation.site_calls import calling
from service.engine.runtime import Companion, essential, running_engine
from service.gateways.fhir.intake import Intake
from service.gateways.hl7.access import check_gateways
from service.gateways.hl7.listener import listening
from service.gateways.vscapture import Intake as VsIntake
from service.retention.erasure import follow_erasures
from service.retention.expiry import follow_retention
from service.settings import Settings
from service.trial.live import silence
from service.trial.live.tasks import running_workers
from service.web import docs, problems
from service.web.dashboard import files as dashboard
from service.web.guards.log_redaction import protect_log
from service.web.guards.middleware import GuardMiddleware
from service.web.openapi import DocumentedApp
from service.web.routes import (
    alarms,
    audit,
    beds,
    devices,
    escalation,
    events,
    fhir,
    history,
    hl7,
    ingest,
    patients,
    reports,
    senders,
    session,
    site,
    streams,
    trends,
    vscapture,
)
from service.wire import times
from service.wire.version import VERSION

_DESCRIPTION = """Vital signs in, filtered alarms out.

The WebSockets, under `/v1/wards/{ward}`, are `/ingest`, `/alarms/stream`, `/signals/stream` and `/calls/stream`.
"""


def create_app(
    settings: Settings, store_url: str, companions: Sequence[Companion] = (), clock: Callable[[], int] = times.now
) -> FastAPI:
    check_gateways(settings)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        protect_log()
        async with running_engine(settings, store_url, clock) as engine, AsyncExitStack() as stack:
            authenticator = Authenticator(
                await stack.enter_async_context(running_token_cache(engine.store, engine.clock)), settings
            )
            await stack.enter_async_context(essential(ExpiryAlarms(engine, authenticator.token_cache).run()))
            site_calls = await stack.enter_async_context(calling(engine))
            for follow in (silence.follow, follow_retention, follow_erasures):
                await stack.enter_async_context(essential(follow(engine)))
            await stack.enter_async_context(delivering(engine, site_calls))
            for companion in (listening, *companions):
                await stack.enter_async_context(companion(engine))
            workers = await stack.enter_async_context(running_workers(engine, store_url))
            yield {
                "workers": workers,
                "authenticator": authenticator,
                "engine": engine,
                "read_log": await stack.enter_async_context(running_read_log(engine.store, clock)),
                "site_calls": site_calls,
                "fhir": Intake(engine),
                "vscapture": VsIntake(engine),
            }

    app = DocumentedApp(
        title="Quietward",
        version=VERSION,
        description=_DESCRIPTION,
        lifespan=lifespan,
        responses=problems.DOCUMENTED,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    ward_routes = [
        ingest,
        streams,
        events,
        alarms,
        audit,
        beds,
        devices,
        escalation,
        patients,
        history,
        reports,
        trends,
        fhir,
        hl7,
        vscapture,
    ]
    for module in ward_routes:
        app.include_router(module.router, prefix="/v1/wards/{ward}")
    app.include_router(session.router)
    app.include_router(site.router)
    app.include_router(senders.router)
    app.include_router(docs.router)
    app.include_router(escalation.site_router)
    app.include_router(dashboard.router)
    problems.install(app)
    # The last to be added is the first to see a request.
    app.add_middleware(fhir.PostShortcut)
    app.add_middleware(GuardMiddleware, settings=settings)
    return app
