"""The config file's `[variables.NAME]` and `[profiles.NAME]` tables."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from alarms import STANDARD, Catalogue, Confirmation, FilterChoice, Profile, Site, Variable
from alarms.limits import OFF, TrendLimits
from alarms.profiles import BUILT_IN, OTHER_BLOCKS
from service.wire.errors import UsageError

Table = Mapping[str, Any]
Record = TypeVar("Record")


def build_site(variables: Mapping[str, Table], profiles: Mapping[str, Table], default_profile: str) -> Site:
    """The built-in catalogue and profiles with a site's changes. A fault is a UsageError that names its setting."""
    known = dict(STANDARD.variables)
    for label, table in variables.items():
        with _setting(f"variables.{label}"):
            variable = _variable(label, table)
            known[variable.name] = variable
    with _setting("variables"):
        catalogue = Catalogue(known.values())
    built = dict(BUILT_IN)
    for name, table in profiles.items():
        built[name] = _profile(name, table, Site(catalogue, built))
    site = Site(catalogue, built, default_profile)
    with _setting("profile"):
        site.profile()
    return site


@contextmanager
def _setting(path: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, (path, *first["loc"])))
        raise UsageError(f"setting {where}: {first['msg'].removeprefix('Value error, ')}") from None
    except (ValueError, TypeError) as error:
        raise UsageError(f"setting {path}: {error}") from None


def _table(value: Any, keys: Any = None) -> Table:
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a table, not {value!r}")
    for key in value:
        if keys is not None and key not in keys:
            raise ValueError(f"{key} is not a setting here; there are {', '.join(keys)}")
    return value


def _record(kind: type[Record], base: Table, changes: Any) -> Record:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return TypeAdapter(kind).validate_python({**base, **_table(changes, names)})


def _variable(label: str, table: Table) -> Variable:
    standard = STANDARD.named(label)
    if standard is None:
        return _record(Variable, {"name": label, "label": label, "block": label}, table)
    changed = _record(Variable, asdict(standard), table)
    if (changed.name, changed.unit) != (standard.name, standard.unit):
        raise ValueError("the name and unit of a built-in variable are fixed, as its limits depend on them")
    lists: dict[str, Any] = {
        key: tuple(dict.fromkeys(getattr(standard, key) + getattr(changed, key))) for key in ("aliases", "mdc", "loinc")
    }
    return replace(changed, **lists)


def _profile(name: str, table: Table, site: Site) -> Profile:
    path = f"profiles.{name}"
    with _setting(path):
        _table(table, ["base", "filters", "confirmation", "limits", "trends", "reminder_seconds"])
        base = site.profile(table.get("base", name if _amends(name, site) else "default"))
        blocks = _table(table.get("filters", {}), [OTHER_BLOCKS, *site.catalogue.blocks])
        changed_limits, changed_trends = _table(table.get("limits", {})), _table(table.get("trends", {}))

    choices = dict(base.filters)
    for block, settings in blocks.items():
        with _setting(f"{path}.filters.{block}"):
            choices[block] = _filter_choice(base.filter_for(block), _table(settings))
            choices[block].create(len(site.catalogue.blocks.get(block, [block])))

    limits = dict(base.limits)
    for label, changes in changed_limits.items():
        with _setting(f"{path}.limits.{label}"):
            variable = site.catalogue.require(label)
            # TOML has no null, so false turns a limit off.
            given = (
                {} if changes is False else {k: None if v is False else float(v) for k, v in _table(changes).items()}
            )
            limits[variable.name] = OFF if changes is False else limits.get(variable.name, OFF).changed(given, variable)

    trends = dict(base.trends)
    for label, changes in changed_trends.items():
        with _setting(f"{path}.trends.{label}"):
            variable = site.catalogue.require(label)
            if variable.block is None:
                raise ValueError(f"{variable.name} is not filtered, and so has no trend")
            trends.pop(variable.name, None)
            if changes is not False:
                trends[variable.name] = _record(TrendLimits, {}, changes)

    confirmation = base.confirmation
    with _setting(f"{path}.confirmation"):
        if table.get("confirmation") is False:
            confirmation = None
        elif "confirmation" in table:
            confirmation = _record(Confirmation, asdict(confirmation or Confirmation()), table["confirmation"])

    with _setting(path):
        reminder = float(table.get("reminder_seconds", base.reminder_seconds))
        return Profile(name, choices, confirmation, limits, reminder, trends, base.ages)


def _amends(name: str, site: Site) -> bool:
    """Whether a table changes a built-in profile. A site's own `infant` must not inherit the limits of ours."""
    return name in site.profiles and site.profiles[name].ages is None


def _filter_choice(base: FilterChoice, table: Table) -> FilterChoice:
    parameters = dict(table)
    method = parameters.pop("method", base.method)
    inherited = base if method == base.method else FilterChoice(method)
    accept_delay = parameters.pop("accept_delay", inherited.accept_delay)
    if not isinstance(accept_delay, bool):
        raise ValueError(f"accept_delay must be true or false, not {accept_delay!r}")
    return FilterChoice(method, {**inherited.parameters, **parameters}, accept_delay)
