"""The routes of assignments, policy, calls, phones and pushes."""

from fastapi import APIRouter

from service.web.routes.escalation import calls, phones, push, roster
from service.web.routes.escalation.calls import site_router

__all__ = ["router", "site_router"]

router = APIRouter(tags=["escalation"])
for module in (roster, calls, phones, push):
    router.include_router(module.router)
