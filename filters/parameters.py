"""Checks that refuse a bad parameter by its name."""

from numbers import Integral

import numpy as np

# Far beyond any use, but a mistyped size is refused before it can exhaust memory.
MAX_WIDTH = 10_000
MAX_VARIABLES = 1_000


def whole(name: str, value: object, least: int, most: int = MAX_WIDTH) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    return int(value)


def delay_of(width: int, online: object) -> int:
    """The steps by which a window's estimate lags its newest step."""
    if not isinstance(online, bool | np.bool_):
        raise ValueError(f"online must be True or False, not {online!r}")
    if not online and width % 2 == 0:
        raise ValueError(f"width must be odd for a centred filter, not {width}")
    return 0 if online else width // 2
