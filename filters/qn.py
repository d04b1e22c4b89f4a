"""The Qn scale (Rousseeuw and Croux 1993)."""

from filters.compiling import Floats, kernel

HINTS, WORK = 0, 1


@kernel
def scale(values: Floats, hints: Floats, work: Floats) -> float:
    n, a = len(values), work[0]
    for i in range(n):
        j = i
        while j and a[j - 1] > values[i]:
            a[j] = a[j - 1]
            j -= 1
        a[j] = values[i]
    k = (n // 2 + 1) * (n // 2) // 2
    low, high = 0.0, a[n - 1] - a[0]
    while low < high:
        middle = (low + high) / 2
        middle = middle if middle < high else low
        count, i, under, over = 0, 0, low, high
        for j in range(n):
            while a[j] - a[i] > middle:
                i += 1
            count += j - i
            under = max(under, a[j] - a[i])
            over = min(over, a[j] - a[i - 1]) if i else over
        low, high = (low, under) if count >= k else (over, high)
    return 2.21914 * low
