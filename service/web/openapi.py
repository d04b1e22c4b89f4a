"""What the OpenAPI document says of access, taken from the rules that the middleware applies."""

from typing import Any

from fastapi import FastAPI

from service.access import permissions
from service.access.authentication import COOKIE

_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer", "description": "From `quietward token create`."},
    "cookie": {"type": "apiKey", "in": "cookie", "name": COOKIE, "description": "From `POST /v1/session`."},
}


class DocumentedApp(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        document["components"]["securitySchemes"] = _SCHEMES
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                if (roles := permissions.permission_for(method.upper(), path).roles) and "security" not in operation:
                    operation["security"] = [{name: []} for name in _SCHEMES]
                    operation["description"] = f"{operation.get('description', '')}\n\nRoles: {', '.join(roles)}."
        return document
