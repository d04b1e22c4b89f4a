"""Order statistics."""

from filters.compiling import Floats, kernel


@kernel
def count_present(values: Floats) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] == values[i]
    return count


@kernel
def select(values: Floats, rank: int) -> float:
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return float(values[rank])


@kernel
def median(values: Floats, work: Floats) -> float:
    copy, n = work[0], 0
    for value in values:
        copy[n] = value
        n += value == value
    return (select(copy[:n], (n - 1) // 2) + select(copy[:n], n // 2)) / 2 if n else 0.0
