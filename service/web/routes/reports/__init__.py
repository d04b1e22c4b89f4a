"""The routes by which a ward is judged: its counts of calls, and its silent trial."""

from fastapi import APIRouter

from service.web.routes.reports import counts, trial

router = APIRouter()
for module in (counts, trial):
    router.include_router(module.router)
