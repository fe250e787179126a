"""What any release can go on from, and how: the recent past is drawn again, and a fresh engine takes it as input."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from streamwsf.dsp.jit import Complexes, Floats
from streamwsf.engine.beats.sequence import MAX_BEATS
from streamwsf.engine.settings import Plan
from streamwsf.engine.shape.fitting import MOST_LEAD
from streamwsf.engine.stream import BASELINE, CLEAN, FAULT, MISSING, OFFSET

HUM_SETTLES_S = 8.0
RECENT = 64  # cycles


class Memory(NamedTuple):
    """Times are in samples, counted back from the next sample to come, so they are negative."""

    held: Floats
    """The last input, with NaN for a gap. It reaches back past all that has not come out."""
    shapes: Complexes
    """A row of coefficients for each wave shape, from the first harmonic on."""
    turns: Floats
    """For each shape, the samples in one turn of its phase. 0 if it is not in use."""
    cycles: Floats
    """A row for each cycle: when its phase is whole, its shape's row, and its size. A smooth one's last lies ahead."""
    hum: Complexes
    """A row for each line of hum: its radians a sample, and its complex amplitude at time 0."""
    levels: Floats
    """The baseline where `held` begins, the variance of the white noise, and the phase that was last published."""


def hum_at(hum: Complexes, times: Floats) -> Floats:
    wave: Floats = (np.exp(1j * np.outer(times, hum[:, 0].real)) @ hum[:, 1]).real
    return wave


def held_input(buffer: Floats, missing: Floats, waiting: Floats, hum: Complexes) -> Floats:
    """The input as it came, from the buffer's sum of level and offset and the samples that wait for a whole hop."""
    times = np.arange(-len(buffer), 0.0) - len(waiting)
    return np.r_[np.where(missing, np.nan, buffer + hum_at(hum, times)), waiting]


def hum_lines(speeds: Floats, phases: Floats, amplitudes: Complexes, waiting: int) -> Complexes:
    return np.column_stack([speeds, amplitudes * np.exp(1j * (2 * np.pi * phases + speeds * waiting))]).astype(complex)


def smooth_cycles(
    row: int, phases: Floats, frequency: float, size: float, hop: int, waiting: int
) -> list[tuple[float, float, float]]:
    """A smooth component's cycles, from its `phases` at the ends of the last hops. At each end they run on for a cycle.

    `frequency` is the newest, in cycles a hop.
    """
    phases, times = np.maximum.accumulate(phases), hop * np.arange(1.0 - len(phases), 1.0) - waiting
    mean = max((phases[-1] - phases[0]) / (len(phases) - 1), 0.5 * frequency)
    phases, times = (
        np.r_[phases[0] - 1, phases, phases[-1] + 1],
        np.r_[times[0] - hop / mean, times, times[-1] + hop / frequency],
    )
    return [(time, row, size) for time in np.interp(np.arange(math.ceil(phases[0]), phases[-1]), phases, times)]


def of(record: np.void, buffer: Floats, pending: Floats) -> Memory:
    """`record` is one engine's. Its fields are read by name, which is many times as quick as by attribute."""
    waiting, lines, fits = (
        int(record["stream"]["waiting"]),
        record["hum"]["lines"][: record["hum"]["count"]],
        record["fits"],
    )
    hum = hum_lines(lines["nominal"] + lines["detuning"], lines["phase"], lines["amplitude"] * lines["share"], waiting)
    shapes = fits["coefficients"][:, 0, 1:] + 1j * fits["coefficients"][:, 1, 1:]
    shapes[np.arange(shapes.shape[1]) >= fits["order"][:, None]] = 0
    s, shown, count, phase = (
        record["stream"],
        record["locked_fit"],
        record["sequence"]["count"],
        record["synthesis"]["turns"],
    )
    cycles: list[Any] = []
    if s["profile"]["anchored"] and shown >= 0:
        beats = record["sequence"]["beats"][np.arange(max(count - RECENT, 0), count) % MAX_BEATS]
        kept = (beats["slot"] >= 0) & (record["templates"]["slots"]["serial"][beats["slot"]] == beats["serial"])
        cycles += zip(
            beats["time"] - s["now"] - waiting, np.where(kept, beats["slot"], shown), beats["gain"], strict=True
        )
    for k in np.flatnonzero(record["tracks"]["locked"]).tolist():
        track, end = record["tracks"][k], s["ahead_hops"] + 1
        cycles += smooth_cycles(
            k, track["phases"][: end + 1], track["frequency"], track["amplitudes"][end], s["hop"], waiting
        )
        phase = track["phases"][1] if k == shown else phase
    held = held_input(buffer[CLEAN] + buffer[OFFSET], buffer[FAULT] == MISSING, pending[:waiting], hum)
    levels = np.array([buffer[BASELINE, 0] + buffer[OFFSET, 0], record["bank"]["white"], phase])
    return Memory(held, shapes, fits["cycle"] * (fits["order"] > 0), np.reshape(cycles, (-1, 3)), hum, levels)


def replay(memory: Memory, plan: Plan, taken: int) -> Floats:
    """Input that ends with the held samples and begins on a hop, at the start of the signal or later."""
    seconds = min(plan.profile.window_s, 4 * plan.profile.rate_s) if len(memory.cycles) else 0.0
    seconds = max(seconds + 3 * plan.profile.rate_s * bool(seconds), HUM_SETTLES_S * bool(memory.hum[:, 1].any()))
    length = len(memory.held) + round(seconds * plan.fs)
    length = min(length + (taken - length) % plan.hop, taken)
    times = np.arange(-length, -len(memory.held), dtype=float)
    level, white, _ = memory.levels
    past = level + hum_at(memory.hum, times) + math.sqrt(white) * np.random.default_rng(0).standard_normal(len(times))
    rows = memory.cycles[:, 1]
    for cycles in [memory.cycles] if plan.profile.anchored else [memory.cycles[rows == row] for row in set(rows)]:
        past += _drawn(memory, cycles, plan, times) if len(cycles) > 1 else 0.0
    whole = np.r_[past if seconds else np.full(len(times), np.nan), memory.held]
    return whole[len(whole) - length :]


def _drawn(memory: Memory, cycles: Floats, plan: Plan, times: Floats) -> Floats:
    """The cycles, repeated backward for as long as `times` needs."""
    span = cycles[-1, 0] - cycles[0, 0]
    repeats = math.ceil(-np.min(times, initial=0) / span) + 1
    earlier = [cycles[:-1] - (k * span, 0, 0) for k in range(repeats, 0, -1)]
    anchors, rows, sizes = np.vstack([*earlier, cycles, cycles[-1:] + np.array([span, 0, 0])]).T
    rows, turn = rows.astype(int), np.interp(times, anchors, np.arange(len(anchors)))
    turns = np.maximum(memory.turns[rows], 1.0)
    lead = np.minimum(plan.profile.lead_s * plan.fs / turns, MOST_LEAD)
    if plan.profile.has_qrs:
        begins = anchors - np.minimum(lead * turns, MOST_LEAD * np.diff(anchors, prepend=-np.inf))
        number = np.searchsorted(begins, times, "right") - 1
        phase = np.minimum((times - anchors[number]) / turns[number], 1 - lead[number])
    else:
        number, phase = np.searchsorted(np.arange(len(anchors)) - lead, turn, "right") - 1, turn
    wave, step = np.zeros(len(times), complex), np.exp(2j * np.pi * phase)
    for harmonic in memory.shapes.T[::-1]:
        wave = (wave + harmonic[rows[number]]) * step
    drawn: Floats = sizes[number] * wave.real
    return drawn
