import re

import numpy as np
import pytest
from contract import CYCLE_HZ, LOWEST_FS, PROFILES, assert_follows, assert_well_formed, feed, recording
from hypothesis import given, settings
from hypothesis import strategies as st

from streamwsf import Denoiser, InputError

every_profile = pytest.mark.parametrize("profile", PROFILES)
either_end = pytest.mark.parametrize("end", [0, 1], ids=["least", "most"])


def offered(fs, profile, name, **others):
    """The limits that the refusal of a far too small value gives. A user who types them in must be served."""
    with pytest.raises(InputError, match=name) as refusal:
        Denoiser(fs, profile, **{name: 1e-9}, **others)
    found = re.search(r"from ([\d.]+) to ([\d.]+) s|give ([\d.]+) s", str(refusal.value))
    return [float(number) for number in found.groups() if number]


def assert_works(profile, fs=250, cycles=60, cycle_hz=None, **overrides):
    cycle_hz = cycle_hz or CYCLE_HZ[profile]
    denoiser = Denoiser(fs, profile, **overrides)
    assert_follows(denoiser, *recording(profile, fs, cycles, cycle_hz), cycle_hz)
    return denoiser


@pytest.mark.parametrize(("profile", "most_s"), [("ecg", 0.6), ("ppg", 1), ("resp", 4)])
@given(share=st.floats(0, 1))
@settings(max_examples=20)
def test_the_default_delay_holds_at_any_sample_rate(profile, most_s, share):
    fs = LOWEST_FS[profile] * (8000 / LOWEST_FS[profile]) ** share
    denoiser = Denoiser(fs, profile)
    assert denoiser.fs == fs
    assert denoiser.delay_samples <= most_s * fs


@every_profile
@either_end
def test_the_hop_works_at_the_ends_of_its_range(profile, end):
    hop_s = offered(250, profile, "hop_s")[end]
    assert assert_works(profile, hop_s=hop_s).hop_samples == pytest.approx(hop_s * 250, abs=1)


@every_profile
def test_the_shortest_hop_works_at_the_lowest_sample_rate(profile):
    fs = LOWEST_FS[profile]
    assert_works(profile, fs, hop_s=offered(fs, profile, "hop_s")[0])


@every_profile
@either_end
def test_the_delay_works_at_the_ends_of_its_range(profile, end):
    delay_s = offered(250, profile, "delay_s")[end]
    denoiser = assert_works(profile, delay_s=delay_s)
    assert delay_s * 250 - denoiser.hop_samples - 1 <= denoiser.delay_samples <= delay_s * 250


@every_profile
@either_end
def test_the_window_works_from_its_least_to_a_year(profile, end):
    assert_works(profile, window_s=[*offered(250, profile, "window_s"), 3e7][end])


def test_a_shorter_window_learns_a_new_shape_sooner():
    turns = 1.2 * np.arange(70 * 100) / 100
    x = np.cos(2 * np.pi * turns) + np.where(turns < 72, 0.2, 0.5) * np.cos(4 * np.pi * turns)
    second = []
    for window_s in (4, 100):
        denoiser = Denoiser(100, "generic", window_s=window_s)
        denoiser.process(x + 0.1 * np.random.default_rng(0).standard_normal(len(x)))
        sizes = np.abs(denoiser.wave_shape().coefficients)
        second.append(sizes[1] / sizes[0])
    assert second[1] < 0.35 < second[0]


@pytest.mark.parametrize(
    ("profile", "fs", "band_hz", "cycle_hz"),
    [
        ("ecg", 250, (0.27, 6), 1.23),
        ("ecg", 1000, (3, 6), 4.1),
        ("ecg", 250, (1.1, 1.4), 1.23),
        ("ppg", 250, (0.27, 5.04), 1.23),
        ("ppg", 250, (2, 5.04), 3.3),
        ("ppg", 250, (1.1, 1.4), 1.23),
        ("resp", 25, (0.04, 1.32), 0.27),
        ("resp", 50, (0.5, 1.32), 0.9),
        ("generic", 25, (0.02, 0.1), 0.031),
        ("generic", 100, (0.2, 10), 1.23),
        ("generic", 100, (1.2, 1.26), 1.23),
        ("generic", 25, (2, 6.25), 3.1),
        ("generic", 8000, (200, 2000), 437),
    ],
)
def test_the_band_works_at_the_ends_of_its_range(profile, fs, band_hz, cycle_hz):
    assert_works(profile, fs, 150, cycle_hz, band_hz=band_hz)


def hum_left(mains_hz, hum_hz):
    """The share of a faint hum that is still in the output."""
    clean, _ = recording("ecg", 2500, cycles=30)
    hum = np.exp(2j * np.pi * hum_hz * np.arange(len(clean)) / 2500)
    error = feed(Denoiser(2500, mains_hz=mains_hz), clean + 0.02 * hum.real).denoised - clean
    return 2 * abs(np.mean((error * hum)[len(clean) // 2 : len(clean) * 9 // 10])) / 0.02


@pytest.mark.parametrize(("mains_hz", "hum_hz"), [(None, 50), (None, 60), (50, 50), (16.7, 16.7), (1000, 1000)])
def test_hum_is_removed(mains_hz, hum_hz):
    assert hum_left(mains_hz, hum_hz) < 0.1


@pytest.mark.parametrize("mains_hz", [0, 60])
def test_no_mains_or_another_leaves_hum_to_the_residual_stage(mains_hz):
    assert hum_left(mains_hz, 50) > 10 * hum_left(50, 50)


@every_profile
@pytest.mark.parametrize("mains_hz", [0, 10, 62.5, 125, 1000])
def test_any_mains_frequency_leaves_a_signal_without_hum_alone(profile, mains_hz):
    assert_works(profile, 125, mains_hz=mains_hz)


@every_profile
@settings(max_examples=12)
@given(data=st.data())
def test_overrides_together_give_well_formed_output(profile, data):
    fs = data.draw(st.sampled_from([LOWEST_FS[profile], 117.3, 239]))
    chosen = {"criterion": data.draw(st.sampled_from(["gcv", "kavalieris"]))}
    chosen["components"] = data.draw(st.sampled_from([1, 1, 2, 4]))
    for name in ("hop_s", "delay_s", "window_s"):
        limits = offered(fs, profile, name, **chosen)
        chosen[name] = data.draw(st.sampled_from([None, 1.01 * limits[0], *(0.99 * most for most in limits[1:])]))
        chosen = {name: value for name, value in chosen.items() if value is not None}
    _, x = recording(profile, fs, cycles=20)
    x[len(x) // 2 :][:20] = np.nan
    assert_well_formed(feed(Denoiser(fs, profile, **chosen), x), x)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        *(({"fs": fs}, "sample rate must be a positive") for fs in (0, -360, np.nan, np.inf, "360", None, True)),
        ({"fs": 90}, "ecg profile works from 100 to 8000 Hz"),
        ({"fs": 4, "profile": "resp"}, "resp profile works from 5 to 8000 Hz"),
        ({"fs": 9000}, "9000 Hz"),
        ({"profile": "eeg"}, "no profile 'eeg'.*ecg, ppg, resp, generic"),
        ({"profile": None}, "no profile None"),
        ({"criterion": "aic"}, "no criterion 'aic'.*gcv, risk, wang, kavalieris"),
        *(({"band_hz": band}, "band_hz must be two frequencies") for band in (1.0, (1,), (1, 2, 3))),
        *(({"band_hz": band}, "end of band_hz must be a positive") for band in ((0, 3), (1, np.inf), "12")),
        *(({"band_hz": band}, "low end first") for band in ((3, 1), (1, 1))),
        ({"profile": "generic", "band_hz": (0.019, 0.1)}, "0.02 Hz or more"),
        ({"profile": "generic", "band_hz": (0.1, 5.1)}, "at most 50 times"),
        ({"profile": "generic", "band_hz": (10, 91)}, "at least 364 samples a second"),
        *(({"band_hz": band}, "use the generic profile") for band in ((0.2, 3), (1, 6.1))),
        *(({"hop_s": hop_s}, "hop_s must be from 0.02 to 0.5 s") for hop_s in (0.019, 0.51)),
        *(({"delay_s": delay_s}, "delay_s must be from") for delay_s in (0.1, 13)),
        ({"hop_s": 0.5, "delay_s": 0.6}, "delay_s must be from .* with this hop"),
        ({"window_s": 4.9}, "two of the slowest cycles"),
        *(({"mains_hz": mains_hz}, "Give 50 or 60") for mains_hz in (9.9, 1001)),
        *(({"components": count}, "whole number from 1 to 4") for count in (0, 5, 1.5, True, "2")),
        *(
            ({name: value}, f"{name} must be a positive number")
            for name in ("hop_s", "delay_s", "window_s", "mains_hz")
            for value in (-1, np.nan, np.inf, "1")
        ),
        ({"delay_s": 1e308}, "delay_s"),
        ({"fs": 10**400}, "sample rate"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_settings_that_cannot_work_are_refused_with_the_reason(arguments, reason):
    with pytest.raises(InputError, match=reason):
        Denoiser(**{"fs": 360, **arguments})


def test_numpy_numbers_serve_as_settings():
    band_hz = np.array([0.5, 3], np.float32)
    assert_works("ecg", np.int16(250), band_hz=band_hz, delay_s=np.float32(1), components=np.int8(1))
