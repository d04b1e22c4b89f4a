"""The config file's `[[destinations]]`, the push services, and the settings of stations and phones."""

import base64
import re
import ssl
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from alarms import Priority
from service.wire.samples import check_identifier

# The least that Standard Webhooks allows.
_KEY_BYTES = 24


class Destination(BaseModel):
    """A system that alarms are sent to. Its URL is a secret too, as many a webhook's holds a key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    is_push_service: ClassVar[bool] = False

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    url: SecretStr
    secret: SecretStr | None = None
    ca_file: Path | None = None
    wards: Annotated[list[Annotated[str, AfterValidator(check_identifier)]], Field(min_length=1)] | None = None
    min_priority: Priority = Priority.LOW
    timeout_seconds: float = Field(default=5, gt=0, le=60)
    down_seconds: float = Field(30, ge=0)
    give_up_seconds: float = Field(default=600, ge=0)

    @property
    def is_webhook(self) -> bool:
        return urlsplit(self.url.get_secret_value()).scheme in ("http", "https")

    @property
    def key(self) -> bytes:
        return _key(self.secret) if self.secret else b""

    def covers(self, ward: str) -> bool:
        return self.wards is None or ward.casefold() in map(str.casefold, self.wards)

    def trust(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca_file)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        text = url.get_secret_value()
        try:
            parts = urlsplit(text)
            ported = parts.scheme in ("mllp", "mllps") and parts.port
            usable = (ported or (parts.scheme in ("http", "https") and parts.port != 0)) and parts.hostname
            if usable and usable.encode("idna") and text.isprintable() and " " not in text:
                return url
        except ValueError:
            pass
        raise ValueError("expected https://... or http://... for a webhook, or mllp://HOST:PORT or mllps://HOST:PORT")

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.is_webhook and not self.is_push_service and len(self.key) < _KEY_BYTES:
            raise ValueError(
                f"secret: expected whsec_ and at least {_KEY_BYTES} bytes in base64, "
                "as from `echo whsec_$(openssl rand -base64 32)`"
            )
        if self.secret and not self.is_webhook:
            raise ValueError("secret: MLLP messages are not signed, so leave it out")
        if self.ca_file:
            try:
                self.trust()
            except OSError as error:
                raise ValueError(f"ca_file: cannot read certificates from {self.ca_file}: {error.strerror}") from None
        return self


class PushService(Destination):
    """ntfy or Pushover, to which escalation sends pushes by the rules of any destination. `secret` is its token."""

    is_push_service: ClassVar[bool] = True

    # Soon, since a call waits for a proved route until its service is known to be down.
    down_seconds: float = 5


def _web_address(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        plain = re.fullmatch(r"[!-~]+", url) and not (parts.username or parts.query or parts.fragment)
        if plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    raise ValueError("expected an address such as https://push.example.org, with no user name, query or fragment")


def _token(token: SecretStr) -> SecretStr:
    if not re.fullmatch(r"\w+", token.get_secret_value(), re.ASCII):
        raise ValueError("expected only letters, digits and underscores")
    return token


_WebAddress = Annotated[str, AfterValidator(_web_address)]
_Token = Annotated[SecretStr, AfterValidator(_token)]


def _key(secret: SecretStr) -> bytes:
    try:
        return base64.b64decode(secret.get_secret_value().removeprefix("whsec_").rstrip("=") + "==")
    except ValueError:
        return b""


def _distinct(destinations: list[Destination]) -> list[Destination]:
    names = [each.name for each in destinations]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two have the name {name}")
    return destinations


Destinations = Annotated[list[Destination], AfterValidator(_distinct)]


class DeliverySettings(BaseModel):
    """Where alarms are sent, and how long a ward may have no listener."""

    destinations: Destinations = Field(default_factory=list)
    listen_grace_seconds: float = Field(120, ge=1)
    ntfy_url: _WebAddress | None = None
    ntfy_public_url: _WebAddress | None = None
    ntfy_token: _Token | None = None
    pushover_token: _Token | None = None
    pushover_url: _WebAddress = "https://api.pushover.net"
    pushover_subscription_url: _WebAddress | None = None

    @cached_property
    def push_services(self) -> list[PushService]:
        services = []
        if self.ntfy_url:
            services.append(PushService(name="ntfy", url=SecretStr(self.ntfy_url), secret=self.ntfy_token))
        if self.pushover_token:
            services.append(PushService(name="pushover", url=SecretStr(self.pushover_url), secret=self.pushover_token))
        return services

    @field_validator("ntfy_public_url", "ntfy_token", "pushover_subscription_url")
    @classmethod
    def _check_service_is_on(cls, value: object, info: ValidationInfo) -> object:
        needed = "ntfy_url" if str(info.field_name).startswith("ntfy") else "pushover_token"
        if value and not info.data.get(needed):
            raise ValueError(f"it has no effect without {needed}")
        return value

    @field_validator("ntfy_url", "pushover_token")
    @classmethod
    def _check_name_is_free(cls, value: object, info: ValidationInfo) -> object:
        name = str(info.field_name).partition("_")[0]
        if value and any(each.name == name for each in info.data.get("destinations", ())):
            raise ValueError(f"this push service needs the name {name}, so give that destination another")
        return value
