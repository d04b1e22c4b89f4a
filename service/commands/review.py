"""`quietward review`."""

import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.commands.options import Config
from service.commands.read_options import with_read_options
from service.offline.console import warn
from service.wire.errors import UsageError

if TYPE_CHECKING:
    from fastapi import APIRouter

    from service.recordings import ReadOptions


@with_read_options
def review(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, one patient each.")],
    reviewer: Annotated[str, typer.Option(metavar="NAME", help="Whose verdicts these are.")],
    verdicts: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV file to add them to, which evaluate --labels reads.")
    ] = Path("verdicts.csv"),
    monitor_log: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="The real monitor's alarms. Repeatable.")
    ] = None,
    limits: Annotated[Path | None, typer.Option(metavar="FILE", help="Limits over time, as for evaluate.")] = None,
    profile: Annotated[str | None, typer.Option(metavar="NAME", help="The profile.", show_default="default")] = None,
    config: Config = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on; 0 for any that is free.")] = 0,
    *,
    read_options: "ReadOptions",
) -> None:
    """Judge the alarms of recordings in a browser, without being told which system rang."""
    from service.offline.evaluation import scoring_jobs, terminal
    from service.offline.evaluation.annotations import Annotations
    from service.offline.evaluation.request import Request, named, read_cases, site_and_profiles, with_export_opened
    from service.offline.evaluation.spool import spool_folder
    from service.recordings.dates import zone_named
    from service.trial.review.screen import review_routes
    from service.trial.review.verdicts import RecordingsReview, VerdictFile

    if not (reviewer.strip() and reviewer.isprintable()):
        raise UsageError("--reviewer takes a name")
    if verdicts.suffix.lower() != ".csv":
        raise UsageError(f"--verdicts {verdicts}: the name must end in .csv")
    notes = Annotations(limits=limits, monitor_logs=monitor_log or ())
    request = Request(named(files), notes, read_options, [profile] if profile else (), config)
    request = with_export_opened(request)
    site, (studied,) = site_and_profiles(request, warn)
    with _listener(port) as listener, spool_folder() as folder:
        cases = read_cases(request, site.catalogue, studied.limits, folder, warn)
        stored = VerdictFile(verdicts, reviewer.strip())
        jobs = [scoring_jobs.Job(case, [studied], whole=True, studied=True) for case in cases]
        results = terminal.run_with_progress(site.catalogue, 1, "Raising the alarms", jobs)
        stays = [results.stay(studied.name, case) for case in cases]
        session = RecordingsReview(stays, stored, zone_named(read_options.time_zone or "UTC"))
        if not session.items:
            raise UsageError("these recordings have no limit alarm to review")
        if modelled := [case.trace.name for case in cases if case.log is None]:
            warn(f"a model of a monitor stands in where there is no --monitor-log: {', '.join(modelled)}")

        async def the_review() -> RecordingsReview:
            return session

        _serve(review_routes(the_review), listener)


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise UsageError(f"cannot listen on port {port}: {error.strerror}") from None


def _serve(routes: "APIRouter", listener: socket.socket) -> None:
    import uvicorn
    from fastapi import FastAPI

    # Only whoever is given the address can see the patients or give a verdict: no other user, and no other web page.
    secret = secrets.token_urlsafe(16)
    app = FastAPI(openapi_url=None)
    app.include_router(routes, prefix=f"/{secret}")
    print(f"Open http://127.0.0.1:{listener.getsockname()[1]}/{secret}/ and press Ctrl-C here when done.", flush=True)
    with suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False)).run([listener])
