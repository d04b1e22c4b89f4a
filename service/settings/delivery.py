"""The config file's `[[destinations]]`, and the settings of stations and phones."""

import base64
import ssl
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from alarms import Priority
from service.wire.samples import check_identifier

# The least that Standard Webhooks allows.
_KEY_BYTES = 24


class Destination(BaseModel):
    """A system that alarms are sent to. Its URL is a secret too, as many a webhook's holds a key."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    url: SecretStr
    secret: SecretStr | None = None
    ca_file: Path | None = None
    wards: Annotated[list[Annotated[str, AfterValidator(check_identifier)]], Field(min_length=1)] | None = None
    min_priority: Priority = Priority.LOW
    timeout_seconds: float = Field(5, gt=0, le=60)
    down_seconds: float = Field(30, ge=0)
    give_up_seconds: float = Field(600, ge=0)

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
        if self.is_webhook and len(self.key) < _KEY_BYTES:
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
