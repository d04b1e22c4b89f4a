"""The interface of every filter, and the call that moves many on at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from filters import checkpoint
from filters.kernels.compiling import Floats, Integers
from filters.kernels.stepping import Method, Plan


@dataclass(frozen=True, slots=True)
class Estimate:
    """The signal at one step, or at many with time as the first axis.

    `level` and `slope` (per step) have a number for each variable, NaN where there is no estimate. `width` is the
    width of the window used, or 0: one for the block, or one for each of several variables that are filtered alone.
    """

    level: Floats
    slope: Floats
    width: Any


class Filter:
    """A filter of `variables` series that are sampled together. NaN, None and infinities are missing values.

    One filter must not be used by two threads at once; different filters may.
    """

    __slots__ = ("_address", "_method", "_plan", "_state", "delay", "variables")

    variables: int
    delay: int
    """The steps by which the estimate of `update` lags the newest step."""

    def __init__(self, plan: Plan) -> None:
        self.variables, self.delay = plan.variables, plan.delay
        self._plan, self._method = plan, plan.method
        self._state = plan.blank.copy()
        self._address: int = self._state.ctypes.data

    def __repr__(self) -> str:
        return f"<{self._plan.name} filter, variables={self.variables}, delay={self.delay}>"

    def __reduce__(self) -> Any:
        # The default would copy addresses, and the copy would then write to memory that is not its own.
        raise TypeError("a filter cannot be copied or pickled: create another, and restore what this one saves")

    def update(self, values: ArrayLike) -> Estimate:
        """Take one step, with a value for each variable."""
        row = np.array(values, np.float64, ndmin=1)
        if row.shape != (self.variables,):
            raise ValueError(f"values must be {self.variables} numbers, not an array of shape {row.shape}")
        level, slope, width = self._feed(row)
        return Estimate(level, slope, int(width[0]) if self._plan.blocks == 1 else width)

    def run(self, values: ArrayLike) -> Estimate:
        """Take a step for each row of `values` (time by variable, or a plain series for one variable).

        This is `update` repeated, except that each estimate is aligned with the row it describes: a centred
        filter leaves the last `delay` rows empty.
        """
        rows = np.array(values, np.float64, order="C")
        if rows.shape[1:] != (self.variables,) and not (rows.ndim == 1 and (self.variables == 1 or rows.size == 0)):
            raise ValueError(f"values must have a column for each of {self.variables} variables, not {rows.shape}")
        level, slope, width = self._feed(rows.ravel())
        if lag := self.delay * self.variables:
            for result, empty in ((level, np.nan), (slope, np.nan), (width, 0)):
                result[:-lag] = result[lag:]
                result[-lag:] = empty
        width = width[:: self.variables].copy() if self._plan.blocks == 1 else width.reshape(rows.shape)
        return Estimate(level.reshape(rows.shape), slope.reshape(rows.shape), width)

    def save(self) -> bytes:
        """All that decides this filter's future results, a redo of its last step included."""
        return checkpoint.encode(self._plan, self._state, self._reach())

    def restore(self, state: bytes) -> None:
        """Continue from what a filter with the same parameters saved. Else raise ValueError and change nothing."""
        self._state[:] = checkpoint.decode(self._plan, state)

    def _reach(self) -> int:
        """How many of the newest steps can still matter."""
        return self._plan.span

    def _feed(self, values: Floats) -> tuple[Floats, Floats, Integers]:
        steps = len(values) // self.variables
        return _advance([self._method], np.full(steps, self._address), np.ones(steps, np.int64), values)


def advance(filters: Sequence[Filter], steps: Sequence[int], values: Sequence[float]) -> tuple[Floats, Floats]:
    """Move many filters on, in order, in one kernel call for each method among them.

    Entry i moves `filters[i]` on by `steps[i]`: that many less one with nothing, then its row. With 0, the row
    replaces that of the filter's last step, which is redone (or is the first step, if there was none). `values` is
    the rows end to end, and the levels and slopes returned are aligned with it. A refused call changes nothing.

    >>> from filters import create
    >>> pulse = create("rm", width=3)
    >>> level, slope = advance([pulse] * 4, [1, 1, 1, 0], [60, 61, 99, 62])
    >>> level[-1].item(), slope[-1].item()
    (62.0, 1.0)
    """
    held = tuple(filters)  # the kernel knows them only by address
    moves, flat = np.array(steps), np.array(values, np.float64)
    if moves.shape != (len(held),) or (held and moves.dtype.kind not in "iu"):
        raise ValueError(f"steps must be a whole number for each of {len(held)} filters")
    if flat.ndim != 1 or (flat.size and not held):
        raise ValueError(f"values must be the rows of {len(held)} filters end to end, not of shape {flat.shape}")
    addresses = np.array([f._address for f in held], np.int64)
    level, slope, _ = _advance({f._method for f in held}, addresses, moves.astype(np.int64, copy=False), flat)
    return level, slope


def _advance(
    methods: Iterable[Method], addresses: Integers, steps: Integers, values: Floats
) -> tuple[Floats, Floats, Integers]:
    level, slope, width = np.empty(len(values)), np.empty(len(values)), np.empty(len(values), np.int64)
    for method in methods:
        needed = method.advance(id(method), addresses, steps, values, level, slope, width)
        if needed < 0:
            raise ValueError(f"steps must be 0 or more, not {steps.min()}")
        if needed != len(values):
            raise ValueError(f"values must be {needed} numbers for these filters, not {len(values)}")
    return level, slope, width
