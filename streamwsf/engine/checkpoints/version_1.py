"""Reads what matters out of a version 1 checkpoint, which held every field of the engine as it then was."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamwsf.engine.checkpoints.memory import Memory, held_input, hum_lines, smooth_cycles

_CLEAN, _OFFSET, _FAULT, _BASELINE = 0, 1, 2, 4
_MISSING = 2.0


def memory(arrays: Mapping[str, NDArray[Any]]) -> Memory:
    def field(name: str) -> Any:
        return arrays[name][0]

    buffer, waiting, shown, orders = arrays["tape"], int(field("waiting")), int(field("shown")), field("fits.order")
    nominal, detuning, phases, amplitudes, shares = (
        field(f"hum.lines.{name}")[: field("hum.count")]
        for name in ("nominal", "detuning", "phase", "amplitude", "share")
    )
    # That release's canceller could diverge and take the rest with it. Such an engine goes on as a fresh one.
    sane = np.isfinite(buffer).all() and np.isfinite(amplitudes).all() and np.isfinite(field("fits.coefficients")).all()
    if not sane:
        nothing = np.zeros((0, 2), complex)
        held = held_input(buffer[_OFFSET], np.ones(buffer.shape[1], bool), arrays["inbox"][:waiting], nothing)
        return Memory(held, nothing, np.zeros(0), np.zeros((0, 3)), nothing, np.zeros(3))
    hum = hum_lines(nominal + detuning, phases, amplitudes * shares, waiting)
    shapes = (field("fits.coefficients")[:, 0] + 1j * field("fits.coefficients")[:, 1])[:, 1:]
    shapes[np.arange(shapes.shape[1]) >= orders[:, None]] = 0
    cycles, phase = [], field("rhythm.turns")
    if field("profile.anchored") and shown >= 0:
        count = int(field("rhythm.count"))
        recent = np.arange(max(count - 64, 0), count) % len(field("rhythm.beats.time"))
        beats = (field(f"rhythm.beats.{name}")[recent] for name in ("time", "slot", "serial", "gain", "sure", "clear"))
        for time, slot, serial, gain, sure, clear in zip(*beats, strict=True):
            known = slot >= 0 and field("rhythm.templates.serial")[slot] == serial and orders[slot]
            if sure or (clear and field("profile.spiky")):
                cycles.append((time - field("now") - waiting, slot if known else shown, gain))
    for k in np.flatnonzero(field("tracks.locked")):
        end = field("ahead_hops") + 1
        phases, frequency, sizes = (field(f"tracks.{name}")[k] for name in ("phases", "frequency", "amplitudes"))
        cycles += smooth_cycles(int(k), phases[: end + 1], frequency, sizes[end], field("hop"), waiting)
        phase = field("tracks.phases")[k, 1] if k == shown else phase
    held = held_input(buffer[_CLEAN] + buffer[_OFFSET], buffer[_FAULT] == _MISSING, arrays["inbox"][:waiting], hum)
    levels = np.array([buffer[_BASELINE, 0] + buffer[_OFFSET, 0], field("bank.white"), phase])
    return Memory(held, shapes, field("fits.cycle") * (orders > 0), np.reshape(cycles, (-1, 3)), hum, levels)
