"""One step of the CUSUM segmentation (Charbonnier, Becq, Biot, Carry and Perdrix 2002, section 2).

The errors from the current line are summed. While the sum is beyond th1 the readings gather in a block, and once it
is beyond th2 the block's least squares line takes over. The block is kept as its moments, so memory is constant.
"""

import numpy as np

from filters.kernels.compiling import Floats, kernel
from filters.kernels.order import count_present, median
from filters.kernels.points import gather, least_squares
from filters.kernels.rm import ZERO

# Settings. A threshold of -1 is learned from the first readings.
TH1, TH2, AR1, AR2, ARTEFACT_STEPS, WIDTH, MAX_GAP, MIN_BLOCK = range(8)
AUTOMATIC = -1.0
# Memory, after the four thresholds in force. Times count from 1, so that 0 can mean none.
START, LEVEL, SLOPE, SEEN, _RUNNING, _CUSUM, _PREVIOUS, SUSPECT = range(4, 12)
_BLOCK_START, _BLOCK_LEVEL, _COUNT, _X, _Y, _XX, _XY, MEMORY = range(12, 20)
# Scratch rows. After `begin`, the last holds the readings that it used.
_TIMES, _VALUES, KEPT, WORK = range(4)
# What a step can report.
NOTHING, FIRST_LINE, NEW_LINE, ARTEFACT, GAP = range(5)

# The paper's automatic tuning: th1 over the largest sum in the first readings, and th2 over th1.
_TH1_MARGIN, TH2_RATIO = 4.0, 10.0
# It has none for artefacts. This many median deviations is ten Gaussian standard deviations; the ratio is Table 1's.
_AR1_DEVIATIONS, AR2_RATIO = 15.0, 0.9


@kernel
def take(readings: Floats, now: float, settings: Floats, memory: Floats, work: Floats) -> int:
    """Take the newest of the readings, whose time is `now`."""
    value = readings[-1]
    if value == value:
        memory[SEEN] = now
        memory[START] = memory[START] or now
    elif memory[START] and now - memory[SEEN] > settings[MAX_GAP]:
        for i in range(MEMORY):
            memory[i] = 0.0
        return GAP

    if not memory[_RUNNING]:
        if not memory[START] or now - memory[START] + 1 < settings[WIDTH]:
            return NOTHING
        begin(readings[len(readings) - int(settings[WIDTH]) :], settings, memory, work)
        return FIRST_LINE

    event, held = NOTHING, 1
    if memory[SUSPECT]:
        held = int(now - memory[SUSPECT]) + 1
        if abs(value - memory[_PREVIOUS]) < memory[AR2]:
            event, held = ARTEFACT, 1
        elif held < settings[ARTEFACT_STEPS]:
            return NOTHING
        memory[SUSPECT] = 0.0
    elif abs(value - memory[_PREVIOUS]) > memory[AR1] and settings[ARTEFACT_STEPS] > 1:
        memory[SUSPECT] = now
        return NOTHING
    # A jump that has lasted is a step, and all its readings count.
    for age in range(held - 1, -1, -1):
        _accumulate(readings[len(readings) - 1 - age], now - age, memory)
    if abs(memory[_CUSUM]) > memory[TH2] and memory[_COUNT] >= settings[MIN_BLOCK]:
        _refit(memory)
        return NEW_LINE
    return event


@kernel
def is_running(memory: Floats) -> bool:
    return bool(memory[_RUNNING])


@kernel
def begin(readings: Floats, settings: Floats, memory: Floats, work: Floats) -> None:
    """Fit the first line to the readings from its start on, and set the thresholds.

    Readings an artefact's size from the median are left out: they would tilt the line and inflate the thresholds.
    """
    values, kept = work[_VALUES], work[KEPT, : len(readings)]
    n = gather(readings, work[_TIMES], values)
    centre = median(values, n, values[0])
    for i in range(n):
        values[i] = abs(values[i] - centre)
    deviation = median(values, n, values[0])
    learned = _AR1_DEVIATIONS * deviation if deviation >= ZERO else np.inf
    memory[AR1] = learned if settings[AR1] == AUTOMATIC else settings[AR1]
    memory[AR2] = AR2_RATIO * memory[AR1] if settings[AR2] == AUTOMATIC else settings[AR2]
    for i in range(len(readings)):
        kept[i] = readings[i] if abs(readings[i] - centre) <= max(memory[AR2], deviation) else np.nan
    newest, slope = least_squares(kept if count_present(kept) else readings)
    memory[LEVEL], memory[SLOPE], memory[_PREVIOUS] = newest - slope * (len(readings) - 1), slope, newest

    total = largest = 0.0
    for i in range(len(kept)):
        if kept[i] == kept[i]:
            total += kept[i] - (memory[LEVEL] + slope * i)
            largest, memory[_PREVIOUS] = max(largest, abs(total)), kept[i]
    memory[TH1] = _TH1_MARGIN * largest if settings[TH1] == AUTOMATIC else settings[TH1]
    if settings[TH2] == AUTOMATIC:
        memory[TH2] = TH2_RATIO * memory[TH1]
    else:
        memory[TH2] = settings[TH2]
        if settings[TH1] == AUTOMATIC:  # never so high that the block is too short to fit
            memory[TH1] = min(memory[TH1], memory[TH2] / TH2_RATIO)
    memory[_RUNNING] = 1.0


@kernel
def _accumulate(value: float, time: float, memory: Floats) -> None:
    if value != value:
        return
    error = value - (memory[LEVEL] + memory[SLOPE] * (time - memory[START]))
    memory[_CUSUM] += error if abs(error) >= ZERO else 0.0
    memory[_PREVIOUS] = value
    if abs(memory[_CUSUM]) <= memory[TH1]:
        _clear_block(memory)
        return
    if not memory[_COUNT]:
        memory[_BLOCK_START], memory[_BLOCK_LEVEL] = time, value
    x, y = time - memory[_BLOCK_START], value - memory[_BLOCK_LEVEL]
    memory[_COUNT] += 1
    memory[_X] += x
    memory[_Y] += y
    memory[_XX] += x * x
    memory[_XY] += x * y


@kernel
def _refit(memory: Floats) -> None:
    n, x, y = memory[_COUNT], memory[_X], memory[_Y]
    memory[SLOPE] = (memory[_XY] - x * y / n) / (memory[_XX] - x * x / n)
    memory[START], memory[LEVEL] = memory[_BLOCK_START], memory[_BLOCK_LEVEL] + (y - memory[SLOPE] * x) / n
    memory[_CUSUM] = 0.0
    _clear_block(memory)


@kernel
def _clear_block(memory: Floats) -> None:
    for i in range(_BLOCK_START, MEMORY):
        memory[i] = 0.0
