"""Prints what the engine makes of the events that must never be hidden, and of pulses and breaths.

pip install ".[bench]"
python tests/benchmarks/safety.py DATA    # PhysioNet's databases, laid out as docs/networks.md says
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import recordings
from beats import table
from recordings import PATIENTS, Record
from scipy import signal

from streamwsf import Monitor, denoise
from streamwsf.io.files.labels import profile_of
from streamwsf.training import corpus

ONSET_S, LASTS_S, FLAGGED_S = 60, 10, 4
ONSETS = 4  # in each record, five minutes apart
NOISES = (("white", 10), ("muscle", 6), ("motion", 6))
ST_MV = 0.2


def stretches(recording):
    """Each lasts 100 s, and has its event just after a T wave near `ONSET_S`."""
    fs, lead = recording.fs, recording.channels.index("MLII") if "MLII" in recording.channels else 0
    for first in range(0, min(len(recording.x) - round(100 * fs) + 1, round(300 * ONSETS * fs)), round(300 * fs)):
        x, beats = recording.x[first : first + round(100 * fs), lead], recording.beats - first
        beats = beats[(beats >= 0) & (beats < len(x))]
        if np.isfinite(x).all() and 0 < (k := np.searchsorted(beats, ONSET_S * fs)) < len(beats) - 20:
            record = Record(f"{recording.name} {first}", fs, 0, recordings.highpass(x, fs, 0.5), beats, np.array([]))
            yield record, round(0.3 * beats[k] + 0.7 * beats[k + 1])


def p_waves(record, onset):
    """From the onset on, the median of what came before each of the last ten complexes, at their usual pace."""
    fs, last = record.fs, record.beats[record.beats < onset][-10:]
    before = np.arange(-round(0.3 * fs), -round(0.09 * fs))
    wave = np.median(record.clean[last[:, None] + before], axis=0)
    wave = (wave - np.linspace(wave[0], wave[-1], len(wave))) * np.minimum(3 * np.hanning(len(wave)), 1)
    starts = np.arange(onset + 0.3 * fs, len(record.clean) - fs, np.median(np.diff(last))).astype(int)
    x = np.zeros(len(record.clean))
    x[starts[:, None] + np.arange(len(wave))] = wave
    return x


def asystole(x, fs, onset, case):
    block, end = denoise(x, fs), onset + round(LASTS_S * fs)
    beatless = not ((block.beats.sample > onset + 0.5 * fs) & (block.beats.sample < end)).any()
    yield f"Asystole: no beat is given, {case}", beatless
    yield f"Asystole: no rate after 4 s, {case}", np.isnan(block.rate[onset + round(FLAGGED_S * fs) : end]).all()


def ecg_events(recording, noises):
    for record, onset in stretches(recording):
        fs, x = record.fs, record.clean
        stopped = np.r_[x[:onset], x[onset] * np.exp(-np.arange(len(x) - onset) / (0.3 * fs))]
        later, after = record.beats[record.beats > onset][:-1], np.arange(round(0.06 * fs), round(0.24 * fs))
        shift = np.zeros(len(x))
        shift[later[:, None] + after] = ST_MV * np.minimum(3 * np.hanning(len(after)), 1)
        hiss = recordings.noisy(record, "white", 30, noises) - x
        yield from asystole(stopped + p_waves(record, onset) + hiss, fs, onset, "with the patient's own P waves")
        for kind, snr_db in NOISES:
            noise, case = recordings.noisy(record, kind, snr_db, noises) - x, f"{kind} noise at {snr_db} dB"
            yield from asystole(stopped + noise, fs, onset, case)
            change = denoise(x + shift + noise, fs).denoised - denoise(x + noise, fs).denoised
            first = later[later < later[0] + 5 * fs]
            shown = np.mean(change[first + round(0.15 * fs)] - change[first - round(0.08 * fs)])
            yield f"ST elevation: three quarters shown in its first 5 s, {case}", shown > 0.75 * ST_MV


def fibrillation(recording):
    ends = [at for at, _ in recording.rhythms[1:]] + [len(recording.x)]
    for (start, rhythm), stop in zip(recording.rhythms, ends, strict=False):
        settled = start + round(FLAGGED_S * recording.fs)
        for x in recording.x.T if rhythm in ("VF", "VFIB", "VFL") and stop > settled else ():
            first = max(start - round(ONSET_S * recording.fs), 0)
            for rate in denoise(x[first:stop], recording.fs).rate[settled - first :: round(recording.fs)]:
                yield "Fibrillation or flutter: seconds with no rate under 150", not rate < 150


def alarms(recording):
    """Whether the heart's beats over the last 16 s tell the story of a bedside monitor's alarm."""
    kind, truth = recording.verdict
    if kind in ("Asystole", "Bradycardia", "Tachycardia"):
        monitor = Monitor(recording.fs, {name: profile_of(name, True) or "ecg" for name in recording.channels})
        parts = monitor.process(recording.x).heart, monitor.flush().heart
        times, end = (
            np.concatenate([part.beats.sample for part in parts]) / recording.fs,
            len(recording.x) / recording.fs,
        )
        times = np.r_[np.r_[0, times[times <= end - 16]][-1], times[times > end - 16], end]
        alarming = {
            "Asystole": np.diff(np.maximum(times, end - 16)).max() >= 3.3,
            "Bradycardia": len(times) <= 4 or (times[4:] - times[:-4]).max() / 4 >= 60 / 47,
            "Tachycardia": (times[12:] - times[:-12]).min(initial=np.inf) / 12 <= 60 / 130,
        }[kind]
        yield f"ICU alarms that experts called {truth}: the heart agrees with them", alarming == (truth == "true")


def waves(recording):
    for name, profile, above_hz in (("PLETH", "ppg", 0.4), ("RESP", "resp", 0.05)):
        if name in recording.channels:
            x = recording.resampled(recording.fs, [recording.channels.index(name)])[:, 0]
            x, part = (
                recordings.highpass(x, recording.fs, above_hz),
                slice(round(40 * recording.fs), -round(5 * recording.fs)),
            )
            white = np.random.default_rng(0).standard_normal(len(x))
            slow = signal.sosfilt(
                signal.butter(3, [above_hz, 10 * above_hz], "band", fs=recording.fs, output="sos"), white
            )
            for kind, noise, snr_db in (("white", white, 0), ("in-band", slow, 10)):
                block = denoise(x + noise * x.std() / noise.std() * 10 ** (-snr_db / 20), recording.fs, profile)
                left, case = (
                    recordings.highpass(block.denoised - x, recording.fs, above_hz)[part],
                    f"`{profile}`, {kind} noise at {snr_db} dB",
                )
                yield f"Truth within the error band of {case}", Share(np.mean(np.abs(left) <= block.uncertainty[part]))
                if kind == "white":
                    yield f"SNR improvement for {case}", 10 * np.log10(x.var() / left.var())


class Share(float):
    """Of a record's samples."""


def cell(values) -> str:
    if not values:
        return "none"
    if isinstance(values[0], Share):
        return f"{100 * np.median(values):.0f} %, of {len(values)}"
    if isinstance(values[0], float):
        return f"{np.median(values):.1f} dB, of {len(values)}"
    return f"{sum(values)} of {len(values)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    try:
        noises = recordings.read_noises(folder / "nstdb")
    except (OSError, ValueError) as reason:
        sys.exit(f"{folder / 'nstdb'} must hold the records ma, em and bw, of two channels each: {reason}")
    checks = {"mitdb": lambda r: ecg_events(r, noises), "vfdb": fibrillation, "challenge-2015": alarms, "bidmc": waves}
    results = defaultdict(lambda: ([], []))
    for database, check in checks.items():
        for recording in corpus.read(folder, database):
            for row, value in check(recording):
                results[row][not recording.held].append(value)
    if not results:
        sys.exit(f"{folder} holds none of {', '.join(checks)}.")
    print(
        table(
            ["Check", *(f"Patients {who}" for who in PATIENTS)], [[k, *map(cell, results[k])] for k in sorted(results)]
        )
    )


if __name__ == "__main__":
    main()
