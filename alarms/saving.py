"""The saved form of the small dataclasses that hold a stage's state: a list of their fields, in order."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

State = TypeVar("State")


def saved(state: Any) -> list[Any]:
    return _copied([getattr(state, name) for name in state.__match_args__])


def restored(kind: Callable[..., State], fields: Iterable[Any]) -> State:
    return kind(*_copied(fields))


def _copied(fields: Iterable[Any]) -> list[Any]:
    # The items of these lists are replaced and never changed, so one level is enough.
    return [list(value) if type(value) is list else value for value in fields]
