"""What the steps of an analysis hand to each other. Times are in samples, and frequencies in cycles a sample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamwsf.dsp.jit import Floats
from streamwsf.errors import InputError

Mask: TypeAlias = NDArray[np.bool_]
Progress: TypeAlias = Callable[[float], None]
"""Called with the share of the work that is done."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a step that takes the whole from `start` to `stop`."""
    return lambda done: progress(start + done * (stop - start))


def no_rhythm(found: int) -> InputError:
    """The error for a component that is not there, after `found` that are."""
    if found:
        return InputError(
            f"No rhythm stands out beyond the first {found}. Ask for fewer components, or widen the band."
        )
    return InputError(
        "No rhythm stands out from the noise. Check the channel, the sample rate and the band of the fundamental, "
        "or give a longer stretch."
    )


@dataclass(frozen=True)
class Track:
    """One component's modulations, with a value for each sample."""

    amplitude: Floats
    phase: Floats
    frequency: Floats
    """NaN where it is not known."""

    def highest_order(self, known: Mask, most: int) -> int:
        """The paper's r_max, with a percentile for its maximum, so that a moment off the ridge cannot lower it."""
        return int(np.clip(0.5 / np.nanpercentile(self.frequency[known], 95), 1, most))


@dataclass(frozen=True)
class Tracking:
    """Every component's track, and what the wave shapes are to be fitted to."""

    tracks: list[Track]
    baseline: Floats
    usable: Mask
    """The samples that the fit may use."""
    denoised: Floats | None = None
    """The output, where it is more than the sum of the models."""
