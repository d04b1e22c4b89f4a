"""Filters by name."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

from filters.adaptive import AdaptiveRm, AdaptiveTrmLs, TrmLs
from filters.base import Filter
from filters.regression import RepeatedMedian

_FILTERS: dict[str, Callable[..., Filter]] = {
    "rm": RepeatedMedian,
    "aorm": AdaptiveRm,
    "trm_ls": TrmLs,
    "aotrm_ls": AdaptiveTrmLs,
}


def names() -> list[str]:
    """The names that `create` takes."""
    return list(_FILTERS)


def create(name: str, /, **parameters: Any) -> Filter:
    """A new filter. Every one takes `variables`, which is 1 by default.

    >>> create("rm", width=5, online=False).run([1, 2, 3, 40, 5, 6, 7]).level
    array([nan, nan,  3.,  4.,  5., nan, nan])
    """
    if name not in _FILTERS:
        raise ValueError(f"name must be one of {', '.join(_FILTERS)}, not {name!r}")
    known = _parameters_of(name)
    for parameter in parameters:
        if parameter not in known:
            raise ValueError(f"{parameter} is not a parameter of {name}, which takes {', '.join(known)}")
    return _FILTERS[name](**parameters)


@cache
def _parameters_of(name: str) -> tuple[str, ...]:
    return tuple(inspect.signature(_FILTERS[name]).parameters)
