"""The routes of assignments, policy, calls and phones."""

from fastapi import APIRouter

from service.web.routes.escalation import calls, phones, roster
from service.web.routes.escalation.calls import site_router

__all__ = ["router", "site_router"]

router = APIRouter(tags=["escalation"])
for module in (roster, calls, phones):
    router.include_router(module.router)
