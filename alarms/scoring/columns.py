"""Columns that are read a block at a time, so that a recording's length costs no memory."""

import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

BLOCK = 16_384


class Column(Protocol):
    """An array, or anything else that gives a slice of itself as one."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True, slots=True)
class Part:
    """Some rows of a column, not read until they are asked for."""

    whole: Column
    rows: range

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, span: slice) -> NDArray[Any]:
        rows = self.rows[span]
        return self.whole[rows.start : rows.stop]


class Scratch:
    """A column that grows in an empty buffer, which it closes when it is dropped. An index gives one number."""

    def __init__(self, buffer: IO[bytes], dtype: DTypeLike = np.float64) -> None:
        self._buffer, self._dtype, self._length = buffer, np.dtype(dtype), 0
        weakref.finalize(self, buffer.close)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, where: int | slice) -> Any:
        rows = range(self._length)[where]
        if isinstance(rows, int):
            return self[rows : rows + 1].item()
        self._buffer.seek(rows.start * self._dtype.itemsize)
        return np.frombuffer(self._buffer.read(len(rows) * self._dtype.itemsize), self._dtype)

    def extend(self, values: Iterable[float]) -> None:
        block = np.asarray(values, self._dtype)
        self._buffer.seek(self._length * self._dtype.itemsize)
        self._buffer.write(block.tobytes())
        self._length += len(block)


def spans(column: Column) -> Iterator[slice]:
    """The blocks of a column, in order."""
    return (slice(start, min(start + BLOCK, len(column))) for start in range(0, len(column), BLOCK))


def pick(column: Column, rows: Integers) -> NDArray[Any]:
    """The values in these rows. A row past the end gives the last value.

    >>> pick(np.array([5, 6, 7]), np.array([0, 2, 9]))
    array([5, 7, 7])
    """
    if not len(rows):
        return column[:0]
    rows = np.minimum(rows, len(column) - 1)
    groups = np.split(rows, np.flatnonzero(np.diff(rows // BLOCK)) + 1)
    return np.concatenate([column[group.min() : group.max() + 1][group - group.min()] for group in groups])


def median_step(blocks: Iterable[Integers]) -> float | None:
    """The median difference between neighbours, if there are any.

    >>> median_step([np.array([0, 1]), np.array([3, 8, 17])])
    3.5
    """
    counts, last = Counter[int](), np.empty(0, np.int64)
    for block in blocks:
        joined = np.concatenate([last, block])
        steps = np.diff(joined)
        # Most steps are alike, and counting those apart saves sorting them.
        if len(steps):
            usual = steps[len(steps) // 2]
            others, repeats = np.unique(steps[steps != usual], return_counts=True)
            counts.update(dict(zip(others.tolist(), repeats.tolist(), strict=True)))
            counts[int(usual)] += len(steps) - int(repeats.sum())
        last = joined[-1:]
    if not counts:
        return None
    steps, repeats = np.array(sorted(counts.items())).T
    middle = [(counts.total() - 1) // 2, counts.total() // 2]
    return float(steps[np.searchsorted(np.cumsum(repeats), middle, "right")].mean())
