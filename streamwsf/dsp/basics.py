"""Small kernels that the others share."""

from __future__ import annotations

import math

from streamwsf.dsp.jit import Floats, kernel


@kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def ramp(value: float, low: float, high: float) -> float:
    """0 up to `low`, 1 from `high`, and linear between."""
    return min(max((value - low) / (high - low), 0.0), 1.0)


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def slide(values: Floats, step: int) -> None:
    """Move `values` toward the start by `step`. The last `step` of them stay as they were."""
    # Pieces that do not overlap are copied with vector instructions.
    for start in range(0, len(values) - step, step):
        copy(values[start:], values[start + step : start + 2 * step])


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def mean(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total / len(values)


@kernel
def median(values: Floats) -> float:
    """The upper median of a few values, by counting: quicker than a sort for a dozen or two."""
    best = -math.inf
    for candidate in values:
        below = 0
        for i in range(len(values)):
            below += values[i] < candidate
        best = max(best, candidate if 2 * below <= len(values) else -math.inf)
    return best


@kernel
def follow(level: float, power: float, pace: float) -> float:
    """One step of a running mean power that a spike can raise only by a bounded factor."""
    if level <= 0.0:
        return power
    return level + pace * (min(power, 30.0 * level) - level)


@kernel
def biquads(sections: Floats, memory: Floats, value: float) -> float:
    """One sample through second-order sections in SciPy's `sos` layout."""
    for k in range(len(sections)):
        out = sections[k, 0] * value + memory[k, 0]
        memory[k, 0] = sections[k, 1] * value - sections[k, 4] * out + memory[k, 1]
        memory[k, 1] = sections[k, 2] * value - sections[k, 5] * out
        value = out
    return value


@kernel
def rank_in(recent: Floats, ranked: Floats, seen: int, value: float) -> int:
    """Add the `seen`-th value to a sliding window, held in order of arrival and sorted. Returns the window's fill."""
    size = len(recent)
    at = min(seen, size - 1)
    if seen >= size:
        at = 0
        for i in range(size):
            at += ranked[i] < recent[seen % size]
    count = min(seen + 1, size)
    while at > 0 and ranked[at - 1] > value:
        ranked[at] = ranked[at - 1]
        at -= 1
    while at < count - 1 and ranked[at + 1] < value:
        ranked[at] = ranked[at + 1]
        at += 1
    ranked[at] = recent[seen % size] = value
    return count


@kernel
def despike(target: Floats, source: Floats, step: int) -> None:
    """`target[i] = source[i + 2·step]`, bridged where it stands alone above level neighbours `step` away."""
    far_left, left, centre, right, far_right = (
        source,
        source[step:],
        source[2 * step :],
        source[3 * step :],
        source[4 * step :],
    )
    for i in range(len(target)):
        bridge = 0.5 * (left[i] + right[i])
        unrest = abs(far_left[i] - left[i]) + abs(left[i] - right[i]) + abs(right[i] - far_right[i])
        target[i] = bridge if abs(centre[i] - bridge) > 3.0 * unrest else centre[i]


@kernel
def interpolate(target: Floats, source: Floats, offset: float) -> None:
    """`target[i] = source(i + offset)` by Catmull-Rom cubics. Reads one sample before and two after."""
    whole = int(offset)
    u = offset - whole
    a = u * (-0.5 + u * (1.0 - 0.5 * u))
    b = 1.0 + u * u * (-2.5 + 1.5 * u)
    c = u * (0.5 + u * (2.0 - 1.5 * u))
    d = u * u * (-0.5 + 0.5 * u)
    near = source[whole - 1 :]
    for i in range(len(target)):
        target[i] = a * near[i] + b * near[i + 1] + c * near[i + 2] + d * near[i + 3]
