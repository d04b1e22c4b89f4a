"""The loop that moves a batch of filters on, and the memory that it works on.

A method is one kernel, its step. Everything else is done here for all methods alike: the sliding window, gaps,
redoing a step, and filtering columns alone.

A filter's state is one array of float64:

    address of its plan | steps so far | memory | memory before the last step | windows | hints
"""

import hashlib
from collections.abc import Callable
from types import FunctionType

import numpy as np
from numpy.typing import ArrayLike

from filters.kernels.compiling import Floats, Integers, entry, floats_at, integers_at, kernel
from filters.kernels.lanes import LANES

# Anything larger counts as infinite, and so as missing: sums of squares must not overflow.
LARGEST = 1e100
# Rows of scratch space are this much longer than the window, so that vector loops need no remainder.
PADDING = 2 * LANES

STEPS, MEMORY = 1, 2
_METHOD, _VARIABLES, _BLOCK, _SPAN, _MEMORY_SIZE, _HINT_SIZE, _WORK_ROWS, _SETTINGS, _SETTINGS_SIZE = range(9)
_FIELDS = 9

Step = Callable[[Floats, float, Floats, Floats, Floats, Floats, Floats, Floats], int]
step: Step = NotImplemented  # each Method binds its own


class Method:
    """A step kernel, compiled into the batch loop on first use.

    `step(window, steps, settings, memory, hints, work, level, slope)` estimates one block and returns the width
    that it used, or 0 for no estimate.

    - `window`: variable by time, newest last, NaN for missing and before the first step. Read only.
    - `steps`: how many there have been, this one included.
    - `settings`: the plan's numbers. Read only.
    - `memory`: what else decides results; zeros at first, saved, and rolled back for a redo. It must stop changing
      once the window is empty, as the rest of a long gap is skipped.
    - `hints`: guesses, never saved or rolled back. Whatever they hold, results must be the same.
    - `work`: scratch rows of `span + PADDING` numbers, holding anything.
    - `level`, `slope`: the outputs, one per variable, NaN on entry.
    """

    def __init__(self, step: Step) -> None:
        # Numba cannot cache a closure over a kernel, so the loop is copied with `step` as a global.
        loop = FunctionType(_advance.__code__, {**globals(), "step": step})
        loop.__qualname__ = f"{step.__module__}.{step.__qualname__}"
        self.advance: Callable[..., int] = entry(loop)


class Plan:
    """What all filters with the same parameters share.

    `span` is the longest window. A `joint` method sees all variables as one block, and any other sees each as a
    block of its own. `memory` and `hints` are numbers a block, `work` is rows a call.
    """

    def __init__(
        self,
        name: str,
        method: Method,
        *,
        variables: int,
        span: int,
        settings: ArrayLike,
        joint: bool = False,
        delay: int = 0,
        memory: int = 0,
        hints: int = 0,
        work: int = 0,
    ) -> None:
        self.name, self.method, self.variables, self.span, self.delay = name, method, variables, span, delay
        self.blocks = 1 if joint else variables
        self.settings = np.array(settings, "<f8")
        self.windows_start = MEMORY + 2 * self.blocks * memory
        self.hints_start = self.windows_start + variables * span
        sizes = [variables, variables // self.blocks, span, memory, hints, work]
        self._fields = np.array([id(method), *sizes, self.settings.ctypes.data, self.settings.size], np.int64)

        self.blank: Floats = np.zeros(self.hints_start + self.blocks * hints, "<f8")
        self.blank.view(np.int64)[0] = self._fields.ctypes.data
        self.windows(self.blank)[:] = np.nan

        identity = f"{name} {variables} {span} {delay} ".encode() + self.settings.tobytes()
        self.fingerprint = hashlib.sha256(identity).digest()[:8]

    def windows(self, state: Floats) -> Floats:
        """A view of a state's readings, variable by time."""
        return state[self.windows_start : self.hints_start].reshape(self.variables, self.span)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def _slide(readings: Floats) -> None:
    for i in range(len(readings) - 1):
        readings[i] = readings[i + 1]


def _advance(
    method: int, addresses: Integers, moves: Integers, values: Floats, level: Floats, slope: Floats, width: Integers
) -> int:
    """Move on those filters of the batch that use this method.

    Returns the number of values that the batch needs, or -1 for a negative move. Nothing has changed unless that is
    the number given.
    """
    needed = work_size = 0
    for i in range(len(addresses)):
        if moves[i] < 0:
            return -1
        plan = integers_at(integers_at(addresses[i], (1,))[0], (_FIELDS,))
        needed += plan[_VARIABLES]
        work_size = max(work_size, plan[_WORK_ROWS] * (plan[_SPAN] + PADDING))
    if needed != len(values):
        return needed
    scratch = np.empty(work_size)

    end = 0
    for i in range(len(addresses)):
        plan = integers_at(integers_at(addresses[i], (1,))[0], (_FIELDS,))
        start, end = end, end + plan[_VARIABLES]
        if plan[_METHOD] != method:
            continue
        size, span, blocks = plan[_BLOCK], plan[_SPAN], plan[_VARIABLES] // plan[_BLOCK]
        head = floats_at(addresses[i], (MEMORY,))
        memory = floats_at(addresses[i] + head.nbytes, (2, blocks, plan[_MEMORY_SIZE]))
        windows = floats_at(addresses[i] + head.nbytes + memory.nbytes, (blocks, size, span))
        hints = floats_at(addresses[i] + head.nbytes + memory.nbytes + windows.nbytes, (blocks, plan[_HINT_SIZE]))
        settings = floats_at(plan[_SETTINGS], (plan[_SETTINGS_SIZE],))
        work = floats_at(scratch.ctypes.data, (plan[_WORK_ROWS], span + PADDING))

        redo = moves[i] == 0 and head[STEPS] > 0
        head[STEPS] = max(head[STEPS] + moves[i], 1.0)
        # Once a gap has emptied the window, more missing steps change nothing but the count.
        for left in range(min(max(moves[i] - 1, 0), span + 1), -1, -1):
            steps = head[STEPS] - left
            for block in range(blocks):
                window, now, before = windows[block], memory[0, block], memory[1, block]
                if redo:
                    _copy(before, now)
                else:
                    _copy(now, before)
                first = start + block * size
                levels, slopes = level[first : first + size], slope[first : first + size]
                for a in range(size):
                    if not redo:
                        _slide(window[a])
                    value = values[first + a] + 0.0  # one zero, not two
                    window[a, span - 1] = value if left == 0 and abs(value) <= LARGEST else np.nan
                    levels[a] = slopes[a] = np.nan
                width[first] = step(window, steps, settings, now, hints[block], work, levels, slopes)
    return needed
