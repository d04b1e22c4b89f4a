"""What this checkout offers to programs, as plain data: `python -m tests.offered` prints it."""

import enum
import importlib
import inspect
import json

import typer
from fastapi.routing import APIWebSocketRoute

from service.commands.cli import app as cli
from service.settings import Settings
from service.web.app import create_app
from service.wire.metrics import Metrics

PACKAGES = ("filters", "alarms", "service.access", "service.client", "service.recordings", "service.simulator")
# The docs show these, which programs reach through a `Patient`.
REACHED = {"Patient.board": lambda: type(importlib.import_module("alarms").Patient("p").board)}


def parameters(function):
    """Each parameter as "kind name", with "=" after it if it may be left out."""
    return [
        f"{each.kind.name.lower()} {each.name}{'' if each.default is each.empty else '='}"
        for each in inspect.signature(function).parameters.values()
    ]


def _described(path, thing):
    if isinstance(thing, enum.EnumType):
        return {path: None, **{f"{path}.{member.name}={member.value}": None for member in thing}}
    if not inspect.isclass(thing):
        return {path: parameters(thing) if inspect.isfunction(thing) else None}
    own = [kind for kind in thing.__mro__ if kind.__module__.partition(".")[0] in ("filters", "alarms", "service")]
    found = {path: None if issubclass(thing, Exception) else parameters(thing)}
    for name in {name for kind in own for name in vars(kind) if not name.startswith("_")}:
        member = getattr(thing, name)
        found[f"{path}.{name}"] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return found


def names():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            found |= _described(f"{package.__name__}.{name}", getattr(package, name))
    for path, reach in REACHED.items():
        found |= _described(path, reach())
    return dict(sorted(found.items()))


def _sockets(routes, prefix=""):
    for route in routes:
        if isinstance(route, APIWebSocketRoute):
            yield f"WS {prefix}{route.path}"
        elif included := getattr(route, "original_router", None):
            yield from _sockets(included.routes, prefix + route.include_context.prefix)


def routes():
    app = create_app(Settings(), "redis://127.0.0.1:1")
    document = app.openapi()
    found = list(_sockets(app.routes))
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            queries = [f"?{each['name']}" for each in operation.get("parameters", ()) if each["in"] == "query"]
            found += [f"{method.upper()} {path}{query}" for query in ("", *queries)]
    for name, schema in document["components"]["schemas"].items():
        found += [f"field {name}.{field}" for field in schema.get("properties", ())]
    return sorted(found)


def _flags(command, path):
    yield path
    yield from (f"{path} {flag}" for each in command.params for flag in (*each.opts, *each.secondary_opts))
    for name, below in getattr(command, "commands", {}).items():
        yield from _flags(below, f"{path} {name}")


def flags():
    return sorted(_flags(typer.main.get_command(cli), "quietward"))


def _fields(schema):
    for name, model in {"": schema, **schema.get("$defs", {})}.items():
        yield from (f"{name}.{field}".lstrip(".") for field in model.get("properties", ()))


def settings():
    return sorted(_fields(Settings.model_json_schema()))


def metrics():
    own = (each for each in vars(Metrics()).values() if hasattr(each, "describe"))
    return sorted(f"{each.describe()[0].type} {each.describe()[0].name}{sorted(each._labelnames)}" for each in own)


LISTS = {"routes": routes, "flags": flags, "settings": settings, "metrics": metrics}

if __name__ == "__main__":
    print(json.dumps({"names": names(), **{kind: listed() for kind, listed in LISTS.items()}}, indent=0))
