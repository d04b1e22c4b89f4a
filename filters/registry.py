"""Filters by name."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from filters.adaptive.centred import adaptive_centred
from filters.adaptive.online import AdaptiveRm, AdaptiveTrmLs, TrmLs
from filters.base import Filter
from filters.family import nested, regression, transformed, weighted
from filters.family.extended import extended
from filters.family.hybrid import hybrid
from filters.parameters import delay_of, whole
from filters.segmentation.segmenter import segmentation


@dataclass(frozen=True, slots=True)
class Description:
    """What a listing says of a filter."""

    name: str
    use: str
    online: bool
    """Whether it has a form that estimates the newest step. That form is then the default."""
    centred: bool
    """Whether it has a form that estimates the window's centre."""
    delay: int
    """The steps by which the estimate lags with default parameters. Following a change takes longer."""
    joint: bool
    """Whether it filters several variables as one block, rather than each alone."""
    parameters: tuple[str, ...]


def _family(make: Callable[..., Filter], **uses: str) -> dict[str, tuple[Callable[..., Filter], str]]:
    return {name: (partial(make, name), use) for name, use in uses.items()}


_FILTERS: dict[str, tuple[Callable[..., Filter], str]] = {
    "aotrm_ls": (AdaptiveTrmLs, "Live alarms on correlated variables; the window adapts to the signal"),
    "aorm": (AdaptiveRm, "Live alarms on one variable; the window adapts to the signal"),
    "trm_ls": (TrmLs, "Correlated variables, in a fixed window"),
    "adaptive_rm": (adaptive_centred, "Review: smooth where the signal is calm, narrow at peaks and bends"),
    **_family(
        regression.simple,
        mean="Moving average: for noise without artefacts; lags a trend",
        median="Running median: resists artefacts and keeps steps; lags a trend",
        ls="Least squares line: for trends without artefacts",
    ),
    "rm": (regression.RepeatedMedian, "Repeated median line: the all-round choice of fixed width"),
    "l1": (weighted.least_absolute, "Least absolute deviations line: for scattered artefacts"),
    **_family(
        regression.searched,
        lms="Least median of squares: for many large artefacts; noisy",
        lts="Least trimmed squares: much like lms",
        dr="Deepest regression: much like rm, but resists fewer artefacts",
    ),
    **_family(
        hybrid,
        fmh="Review: keeps steps in a level signal; lone spikes only",
        pfmh="Review: keeps steps and peaks in trends; lone spikes only",
        cfmh="Review: between fmh and pfmh",
        mh="Review: keeps steps in a level signal, despite artefacts",
        prmh="Review: keeps steps and peaks in trends, despite artefacts",
        crmh="Review: between mh and prmh",
        mmh="Review: mh, smoother and more robust",
        prmmh="Review: prmh, smoother, but rounds peaks",
        crmmh="Review: crmh, smoother, but rounds peaks",
    ),
    **_family(
        nested.trimmed,
        mtm="Trimmed mean about the median: smoother than median; lags a trend",
        trm="Least squares after trimming about rm: smoother than rm",
        mrm="rm again after trimming: less biased by a patch of artefacts",
    ),
    **_family(
        nested.double_window,
        dwmtm="mtm from an inner window: keeps steps better",
        dwtrm="trm from an inner window: smooth, yet keeps steps and bends",
        dwmrm="mrm from an inner window: keeps steps and bends better",
    ),
    "dwrm": (nested.double_window_rm, "rm with the slope from an inner window: follows bends"),
    **_family(
        weighted.weighted,
        wmedian="Weighted median: follows a step sooner than median",
        wrm="Weighted rm: follows a change sooner than rm",
        wl1="Weighted l1: centred, keeps large steps with little bias",
    ),
    "extended_rm": (extended, "rm that replaces outliers and detects shifts: for many of both"),
    "prewhitened_rm": (transformed.prewhitened, "rm for noise that alternates from one reading to the next"),
    "blocked_rm": (transformed.blocked, "rm on the medians of segments: for very wide windows"),
    "segmentation": (segmentation, "Straight segments: trends and compact history; a larger change shows sooner"),
}
_JOINT = ("trm_ls", "aotrm_ls")


def names() -> list[str]:
    """The names that `create` takes."""
    return list(_FILTERS)


def create(name: str, /, **parameters: Any) -> Filter:
    """A new filter. Every one takes `variables`, `width` and `online`, and has defaults for all its parameters.

    For a filter that adapts its window, `width` is the widest, and the narrowest is then by default half of that.

    >>> create("rm", width=5, online=False).run([1, 2, 3, 40, 5, 6, 7]).level
    array([nan, nan,  3.,  4.,  5., nan, nan])
    """
    own, known = _parameters_of(_known(name))
    for parameter in parameters:
        if parameter not in known:
            raise ValueError(f"{parameter} is not a parameter of {name}, which takes {', '.join(known)}")
    if "online" in parameters and "online" not in own:
        online, only = parameters.pop("online"), describe(name).online
        if (delay_of(3, online) == 0) != only:
            raise ValueError(f"online must be {only}: {name} has no {'centred' if only else 'online'} form")
    if "width" in parameters and "width" not in own:
        if "max_width" in parameters:
            raise ValueError(f"width stands for max_width in {name}: give only one of them")
        width, centred = whole("width", parameters.pop("width"), 5), describe(name).centred
        delay_of(width, not centred)
        parameters = {"min_width": max(width // 2 | centred, 5), "max_width": width, **parameters}
    return _FILTERS[name][0](**parameters)


def describe(name: str) -> Description:
    """A filter's use, forms and parameters. Nothing is compiled.

    >>> describe("prmh").online, describe("prmh").delay
    (False, 10)
    """
    return _describe(_known(name))


def _known(name: str) -> str:
    if not isinstance(name, str) or name not in _FILTERS:
        raise ValueError(f"name must be one of {', '.join(_FILTERS)}, not {name!r}")
    return name


@cache
def _describe(name: str) -> Description:
    (make, use), (own, known) = _FILTERS[name], _parameters_of(name)
    delay = make().delay
    return Description(name, use, delay == 0, delay > 0 or "online" in own, delay, name in _JOINT, known)


@cache
def _parameters_of(name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The filter's own parameters, and all that `create` takes for it."""
    own = tuple(inspect.signature(_FILTERS[name][0]).parameters)
    return own, tuple(dict.fromkeys(("variables", "width", "online", *own)))
