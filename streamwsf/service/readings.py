"""The latest figures of every channel, for whatever displays them."""

import math
from typing import NamedTuple

from streamwsf.engine.results import State
from streamwsf.service.sinks import MODEL_FIELDS, Output, Sink


class Reading(NamedTuple):
    name: str
    channel: str
    state: State = State.WARMUP
    rate: float = math.nan
    order: int = 0
    quality: float = 0.0


class Readings(Sink):
    """Keeps the last row of each model stream. `latest` may be called from any thread."""

    def __init__(self) -> None:
        self._outputs: dict[str, Output] = {}

    def write(self, output: Output) -> None:
        if len(output.model) or not len(output.denoised):
            self._outputs[output.name] = output

    def retire(self, name: str) -> None:
        self._outputs.pop(name, None)

    def latest(self) -> list[Reading]:
        readings = []
        for name, output in self._outputs.copy().items():
            channels = output.denoised.layout.channels
            if not len(output.model):
                readings += [Reading(name, channel) for channel in channels]
                continue
            for channel, values in zip(channels, output.model.samples[-1].reshape(len(channels), -1), strict=True):
                row = dict(zip(MODEL_FIELDS, values.tolist(), strict=True))
                state = State(int(row["state"]))
                readings.append(Reading(name, channel, state, row["rate"], int(row["order"]), row["quality"]))
        return readings
