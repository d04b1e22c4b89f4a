"""Settings: flags over `QUIETWARD_*` variables over one TOML file."""

import difflib
import os
import re
import tomllib
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from alarms import Site
from service.settings.access import AccessSettings
from service.settings.delivery import DeliverySettings
from service.settings.gateways import GatewaySettings
from service.settings.site import build_site
from service.wire.errors import UsageError

_PREFIX = "QUIETWARD_"
# For a service named quietward, Kubernetes sets QUIETWARD_PORT=tcp://10.0.0.1:8000, QUIETWARD_SERVICE_HOST and more.
_LINK_NAME, _LINK_VALUE = re.compile(r"_SERVICE_(HOST|PORT)|_PORT_\d+_"), re.compile(r"(tcp|udp|sctp)://")


class _Environment(EnvSettingsSource):
    def __call__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__call__().items() if not _LINK_VALUE.match(str(value))}


class Settings(AccessSettings, GatewaySettings, DeliverySettings, BaseSettings):
    """Every setting of the service."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, extra="forbid", env_ignore_empty=True, allow_inf_nan=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    tls_cert: Path | None = None
    tls_key: Path | None = None
    https: bool = True
    workers: int = Field(1, ge=1, le=256)
    watchdog_seconds: int = Field(30, ge=0)

    data_dir: Path = Path("quietward-data")
    redis_url: str | None = None
    store_timeout_seconds: float = Field(3, gt=0)
    wait_replicas: int = Field(0, ge=0)
    history_hours: float = Field(72, gt=0)
    log_days: float = Field(30, gt=0)

    body_timeout_seconds: float = Field(60, gt=0)
    max_buffered_bytes: int = Field(64 * 2**20, ge=1024)
    max_requests_per_second: int = Field(1_000, ge=1)
    max_sockets: int = Field(20_000, ge=1)
    max_body_bytes: int = Field(16 * 2**20, ge=1024)
    max_batch_samples: int = Field(50_000, ge=1)
    max_queued_samples: int = Field(50_000, ge=1)
    max_backlog_samples: int = Field(1_000_000, ge=0)
    max_wards: int = Field(2_000, ge=1)
    max_ward_patients: int = Field(10_000, ge=1)
    max_patients: int = Field(50_000, ge=1)
    max_subscribers: int = Field(2_000, ge=1)

    profile: str = "default"
    ward_profiles: dict[str, str] = Field(default_factory=dict)
    profiles: dict[str, dict[str, Any]] = Field(default_factory=dict)
    variables: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @classmethod
    def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> tuple[Any, ...]:
        return init_settings, _Environment(settings_cls)

    @property
    def https_cert(self) -> Path | None:
        """The certificate of `port`. Behind a proxy that ends TLS, `https` is off and `tls_cert` is for MLLP alone."""
        return self.tls_cert if self.https else None

    @cached_property
    def site(self) -> Site:
        return build_site(self.variables, self.profiles, self.profile)

    def site_of(self, ward: str) -> Site:
        """The site as one ward sees it, with that ward's default profile. The name's case does not matter."""
        profiles = {name.casefold(): profile for name, profile in self.ward_profiles.items()}
        return replace(self.site, default_profile=profiles.get(ward.casefold(), self.profile))


def load(config: Path | None = None, **flags: Any) -> Settings:
    """Read and check every setting. A flag of None was not given."""
    _check_spelling()
    try:
        environment = _Environment(Settings)()
        given = {name: value for name, value in flags.items() if value is not None}
        settings = Settings(**{**_read(config), **environment, **given})
    except SettingsError as error:
        raise UsageError(f"setting: {error}") from None
    except ValidationError as error:
        # Without the values, as some are secrets.
        faults = (f"{_subject(fault)}: {_cause(fault)}" for fault in error.errors())
        raise UsageError("; ".join(faults)) from None
    profiles = settings.site.profiles
    for ward, name in settings.ward_profiles.items():
        if name not in profiles:
            known = ", ".join(profiles)
            raise UsageError(f"setting ward_profiles.{ward}: unknown profile {name!r}; the profiles are {known}")
    return settings


def _subject(fault: Any) -> str:
    return f"setting {'.'.join(map(str, fault['loc']))}" if fault["loc"] else "settings"


def _cause(fault: Any) -> str:
    return (
        "there is no such setting" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
    )


def _read(config: Path | None) -> dict[str, Any]:
    if config is None:
        return {}
    try:
        table = tomllib.loads(config.read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read {config}: {error.strerror}") from None
    except ValueError as error:
        twice = "; a setting or table may stand only once, so merge the two" if str(error).startswith("Cannot") else ""
        raise UsageError(f"{config} is not TOML in UTF-8: {error}{twice}") from None
    for name in table:
        # BaseSettings would take these for its own options.
        if name.startswith("_"):
            raise UsageError(f"setting {name}: there is no such setting")
    return table


def _check_spelling() -> None:
    # Only near misses, since other programs may set variables named after the service too.
    known = [*Settings.model_fields, "config", "token"]
    for variable in os.environ:
        name = variable.removeprefix(_PREFIX).lower()
        if (
            variable.startswith(_PREFIX)
            and name not in known
            and not (_LINK_NAME.search(variable) or _LINK_VALUE.match(os.environ[variable]))
            and (near := difflib.get_close_matches(name, known, 1, 0.8))
        ):
            raise UsageError(f"setting {variable}: there is no such setting; did you mean {_PREFIX}{near[0].upper()}?")
