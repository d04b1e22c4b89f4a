"""The routes by which stations, phones and people sign in and out."""

from fastapi import APIRouter

from service.web.routes.session import browsers, users

router = APIRouter(tags=["session"])
for module in (browsers, users):
    router.include_router(module.router)
