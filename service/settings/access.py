"""The settings of sign-in: who is let in, and for how long."""

import ipaddress
import ssl
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from service.wire.samples import check_identifier

CALLBACK_PATH = "/v1/session/oidc/callback"


@lru_cache(maxsize=256)
def is_loopback(host: str) -> bool:
    """By its spelling alone, since a stranger's name can be made to resolve to anything."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class GroupRole(BaseModel):
    """The role that a group of the identity provider has in some wards. With no `wards`, it has it in every ward."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    group: str = Field(min_length=1)
    role: Literal["viewer", "responder", "clinician", "admin"]
    wards: Annotated[tuple[Annotated[str, AfterValidator(check_identifier)], ...], Field(min_length=1)] | None = None


class AccessSettings(BaseModel):
    """Tokens, browsers' sessions, and sign-in by OpenID Connect."""

    require_token: bool = False
    allowed_origins: list[str] = Field(default_factory=list)
    session_days: float = Field(30, gt=0, le=400)
    phone_hours: float = Field(14, gt=0, le=400 * 24)
    idle_minutes: float = Field(15, gt=0, le=12 * 60)

    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_roles: list[GroupRole] = Field(default_factory=list)
    oidc_groups_claim: str = "groups"
    oidc_name_claim: str | None = None
    oidc_scopes: list[str] = Field(default_factory=lambda: ["profile", "email"])
    oidc_redirect_url: str | None = None
    oidc_ca_file: Path | None = None

    @field_validator("oidc_issuer", "oidc_redirect_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            secure = parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname or ""))
            if not (secure and parts.hostname) or parts.query or parts.fragment:
                raise ValueError("expected https://HOST/PATH; plain http is allowed for localhost only")
        return url

    @field_validator("oidc_redirect_url")
    @classmethod
    def _check_callback(cls, url: str | None) -> str | None:
        if url and not url.endswith(CALLBACK_PATH):
            raise ValueError(f"expected the dashboard's address followed by {CALLBACK_PATH}")
        return url

    @field_validator("oidc_ca_file")
    @classmethod
    def _check_authority(cls, path: Path | None) -> Path | None:
        try:
            if path:
                ssl.create_default_context(cafile=path)
        except OSError as error:
            raise ValueError(f"expected a file of certificates in PEM: {error.strerror}") from None
        return path

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        needed = ("oidc_issuer", "oidc_client_id", "oidc_roles")
        wanted = any(name.startswith("oidc_") and getattr(self, name) for name in self.model_fields_set)
        if wanted and (missing := [name for name in needed if not getattr(self, name)]):
            raise ValueError(f"sign-in by OpenID Connect also needs {' and '.join(missing)}")
        return self
