"""The routes by which a ward is judged: its counts of calls, and its silent trial."""

from fastapi import APIRouter

from service.web.routes.reports import committee, counts, trial

router = APIRouter()
for module in (committee, counts, trial):
    router.include_router(module.router)
