"""What the filters with one sliding window a variable share: their parameters, their plan and their readiness."""

from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import count_present
from filters.kernels.stepping import Method, Plan
from filters.parameters import MAX_VARIABLES, MAX_WIDTH, delay_of, whole

# The first settings of each. A filter's own begin at OWN.
DELAY, MIN_PRESENT, OWN = range(3)


class Window(NamedTuple):
    variables: int
    width: int
    delay: int
    min_present: int


def checked(
    variables: int, width: int, online: bool, min_present: int | None, least: int = 2, most: int = MAX_WIDTH
) -> Window:
    """A window of `least` to `most` steps, which by default must be half full."""
    variables = whole("variables", variables, 1, MAX_VARIABLES)
    width = whole("width", width, least, most)
    min_present = whole("min_present", (width + 1) // 2 if min_present is None else min_present, 1, width)
    return Window(variables, width, delay_of(width, online), min_present)


def choice(name: str, value: object, options: tuple[str, ...]) -> int:
    """The place of a value among its options, in any letter case."""
    folded = [option.lower() for option in options]
    if not isinstance(value, str) or value.lower() not in folded:
        raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}")
    return folded.index(value.lower())


def number(name: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise ValueError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
    return float(value)


@lru_cache(maxsize=256)
def plan(name: str, method: Method, window: Window, *own: float, memory: int = 0, hints: int = 0, work: int) -> Plan:
    """The settings, in this order, make the fingerprint of saved states: a filter's must never change."""
    sizes = {"variables": window.variables, "span": window.width, "memory": memory, "hints": hints, "work": work}
    return Plan(
        name, method, settings=[window.delay, window.min_present, *own], delay=window.delay, joint=False, **sizes
    )


@kernel
def is_ready(readings: Floats, steps: float, settings: Floats) -> bool:
    return bool(steps >= len(readings) and count_present(readings) >= settings[MIN_PRESENT])
