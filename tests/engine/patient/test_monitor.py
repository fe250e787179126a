"""One patient's channels, pooled into one heart."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from patients import (
    PULSE,
    QRS,
    T_WAVE,
    VENTRICULAR,
    band_noise,
    beat_times,
    between,
    breathing,
    denoise,
    ecg,
    error,
    noisy,
    waves,
)

from streamwsf import Denoiser, InputError, Monitor, State
from streamwsf.engine.checkpoints import checkpoint

FS = 125
BEATS = beat_times(72, 60, spread=0.04)
TIMES = np.arange(60 * FS) / FS
BEDSIDE = {"II": "ecg", "V": "ecg", "PLETH": "ppg", "RESP": "resp"}


def bedside(beats=BEATS):
    lead, pulse = ecg(beats, FS, 60), waves(beats + 0.25, PULSE, FS, 60)
    return np.column_stack([noisy(x, seed=k) for k, x in enumerate((lead, -0.6 * lead, pulse, breathing(FS, 60)))])


def joined(parts, fields):
    out = SimpleNamespace(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in fields})
    out.beats = np.concatenate([part.beats.sample for part in parts]) / FS
    assert [part.start for part in parts] == np.cumsum([parts[0].start, *map(len, parts[:-1])]).tolist()
    return out


def watch(monitor, x, cuts=()):
    """The heart and each channel over the whole of `x`."""
    readings = [*map(monitor.process, np.split(x, cuts) if len(cuts) else [x]), monitor.flush()]
    fields = ("denoised", "model", "rate", "quality", "state")
    channels = {name: joined([r.channels[name] for r in readings], fields) for name in readings[0].channels}
    return joined([r.heart for r in readings], fields[2:]), channels


def assert_beats(found, true, start_s, stop_s, within_s=0.02):
    start_s, stop_s = (true[np.searchsorted(true, edge)] - 0.3 for edge in (start_s, stop_s))
    np.testing.assert_allclose(between(found, start_s, stop_s), between(true, start_s, stop_s), atol=within_s)


def test_a_bedside_has_one_heart_and_every_channel_comes_out_whole():
    monitor = Monitor(FS, BEDSIDE)
    heart, channels = watch(monitor, bedside())
    assert list(channels) == list(BEDSIDE)
    assert {len(out.rate) for out in (heart, *channels.values())} == {len(TIMES)}
    assert monitor.delay_samples <= 1.5 * FS
    assert_beats(heart.beats, BEATS, 1, 58)
    np.testing.assert_allclose(heart.rate[10 * FS :], 72, rtol=0.06)
    assert heart.quality[15 * FS :].min() > 0.9
    assert heart.state[FS] == State.WARMUP
    assert (monitor.strangers, monitor.restarts) == ((), 0)


def test_one_channel_comes_out_as_from_a_denoiser():
    x = bedside()[:, 0]
    np.testing.assert_array_equal(watch(Monitor(FS, {"II": "ecg"}), x)[1]["II"].denoised, denoise(x, FS).denoised)


@settings(max_examples=5)
@given(sizes=st.lists(st.sampled_from([0, 1]) | st.integers(0, 400), min_size=1, max_size=20))
def test_any_chunking_and_a_checkpoint_give_the_same_output(sizes):
    channels, x = BEDSIDE | {"ACC": "motion"}, np.c_[bedside(), np.sin(17 * TIMES)][: 25 * FS]
    cuts, whole = np.cumsum(sizes), watch(Monitor(FS, channels), x)
    pieces = watch(Monitor(FS, channels), x, cuts)
    np.testing.assert_equal(vars(pieces[0]), vars(whole[0]))
    np.testing.assert_equal({k: vars(v) for k, v in pieces[1].items()}, {k: vars(v) for k, v in whole[1].items()})
    first = Monitor(FS, channels)
    first.process(x[: cuts[-1]])
    heart, rest = watch(Monitor.from_bytes(first.to_bytes()), x[cuts[-1] :])
    np.testing.assert_array_equal(heart.rate, whole[0].rate[len(x) - len(heart.rate) :])
    np.testing.assert_array_equal(
        rest["PLETH"].denoised, whole[1]["PLETH"].denoised[len(x) - len(rest["PLETH"].rate) :]
    )


def test_a_checkpoint_of_another_layout_goes_on_locked_and_repeats_no_beat():
    x, first = bedside(), Monitor(FS, BEDSIDE)
    before = first.process(x[: 40 * FS + 3]).heart.beats.sample / FS
    header, arrays = checkpoint.unpack(first.to_bytes())
    header.layout = "another"
    heart, channels = watch(Monitor.from_bytes(checkpoint.pack(header, arrays)), x[40 * FS + 3 :])
    assert all((out.state == State.LOCKED).all() for out in (heart, *channels.values()))
    assert_beats(np.r_[before, heart.beats], BEATS, 30, 58)


def test_a_drowned_lead_draws_its_own_shape_at_the_others_beats():
    x = bedside()[:, :2]
    clean = ecg(BEATS, FS, 60)
    x[:, 0] += 0.5 * (TIMES > 25) * band_noise(len(TIMES), FS, 1, 20)
    heart, channels = watch(Monitor(FS, {"II": "ecg", "V": "ecg"}), x)
    part = slice(28 * FS, 58 * FS)
    assert_beats(heart.beats, BEATS, 5, 58, 0.04)
    assert_beats(channels["II"].beats, BEATS, 5, 58, 0.06)
    assert error(channels["II"].denoised[part], clean[part], FS) < 0.5 * error(
        denoise(x[:, 0], FS).denoised[part], clean[part], FS
    )
    assert error(channels["V"].denoised[part], -0.6 * clean[part], FS) < 0.2


@pytest.mark.parametrize("level", [np.nan, 0.0, 40.0], ids=["gap", "flat", "railed"])
def test_a_lead_that_is_off_costs_nothing_and_is_never_drawn(level):
    x = bedside()[:, :2]
    x[20 * FS : 40 * FS, 0] = level
    heart, channels = watch(Monitor(FS, {"II": "ecg", "V": "ecg"}), x)
    assert_beats(heart.beats, BEATS, 5, 58)
    assert (heart.state[8 * FS :] == State.LOCKED).all()
    assert np.nan_to_num(np.abs(np.diff(channels["II"].model[21 * FS : 39 * FS]))).max() < 0.1
    assert not len(between(channels["II"].beats, 20.2, 39.8))


def test_a_pulse_stands_in_while_every_lead_is_off():
    x = bedside()
    x[30 * FS : 50 * FS, :2] = np.nan
    monitor = Monitor(FS, BEDSIDE)
    monitor.process(x[: 45 * FS])
    assert monitor.witnesses == ("PLETH",)
    heart, _ = watch(Monitor(FS, BEDSIDE), x)
    assert_beats(heart.beats, BEATS, 5, 58, 0.08)
    assert (heart.state[8 * FS :] == State.LOCKED).all()


@pytest.mark.parametrize("change_s", [-0.25, 0.35])
def test_a_pulse_whose_lag_changes_adds_no_beat(change_s):
    beats = np.r_[BEATS[BEATS < 20], beat_times(32, 40, spread=0.1) + 20.5]
    x = bedside(beats)
    x[:, 2] = noisy(waves(beats + 0.45 + change_s * (beats > 20), PULSE, FS, 60))
    assert_beats(watch(Monitor(FS, BEDSIDE), x)[0].beats, beats, 5, 55)


def test_two_pulses_that_agree_show_the_beats_that_a_lead_drops():
    seen = np.delete(BEATS, np.flatnonzero(BEATS > 30)[:16:2])
    x = np.c_[bedside(seen)[:, 0], bedside()[:, 2], noisy(waves(BEATS + 0.12, PULSE, FS, 60), seed=7)]
    heart, _ = watch(Monitor(FS, {"II": "ecg", "PLETH": "ppg", "ABP": "ppg"}), x)
    assert_beats(heart.beats, BEATS, 5, 58, 0.08)


@pytest.mark.parametrize("unproven", [False, True], ids=["alone", "beside a pump"])
def test_one_pulse_shows_the_beats_that_a_lead_keeps_dropping(unproven):
    dropped = np.flatnonzero(BEATS > 30)[:16:2]
    pump = noisy(waves(beat_times(100, 60, spread=0), PULSE, FS, 60)) * unproven
    x = np.c_[bedside(np.delete(BEATS, dropped))[:, 0], pump, bedside()[:, 2]]
    heart, _ = watch(Monitor(FS, {"II": "ecg", "ABP": "ppg", "PLETH": "ppg"}), x)
    assert_beats(heart.beats, BEATS, BEATS[dropped[0] + 1] - 0.1, 58, 0.08)


@pytest.mark.parametrize("lag_s", [0.25, 0.55, 0.85, 1.1, 1.2, 1.45])
def test_a_late_pulse_does_not_fill_a_two_to_one_block(lag_s):
    steady = beat_times(90, 60, spread=0.005)
    beats = np.delete(steady, np.flatnonzero(steady > 30)[:24:2])
    x = np.c_[bedside(beats)[:, 0], noisy(waves(beats + lag_s, PULSE, FS, 60))]
    assert_beats(watch(Monitor(FS, {"II": "ecg", "PLETH": "ppg"}), x)[0].beats, beats, 5, 57)


@pytest.mark.parametrize("leads", [[1], [0, 1]], ids=["one lead", "both leads"])
def test_a_tremor_in_one_lead_is_no_fibrillation(leads):
    x, shaking = bedside()[:, :2], TIMES > 25
    turns = np.cumsum(4.5 + 0.5 * band_noise(len(TIMES), FS, 0.3, 2)) / FS
    x[np.ix_(shaking, leads)] = noisy(0.5 * np.sin(2 * np.pi * turns))[shaking, None]
    x[:, 0] += 0.15 * band_noise(len(TIMES), FS, 1, 12) * (len(leads) == 1)
    heart, _ = watch(Monitor(FS, {"II": "ecg", "V": "ecg"}), x)
    if len(leads) == 1:
        assert_beats(heart.beats, BEATS, 5, 58, 0.04)
        np.testing.assert_allclose(heart.rate[10 * FS :], 72, rtol=0.06)
    else:
        assert not (heart.rate[30 * FS :] < 150).any()


def test_a_clear_complex_with_no_pulse_is_a_beat():
    early = BEATS[10::10] + 0.45
    x = bedside()
    x[:, :2] += waves(early, VENTRICULAR, FS, 60)[:, None]
    assert_beats(watch(Monitor(FS, BEDSIDE), x)[0].beats, np.sort(np.r_[BEATS, early]), 5, 57)


@pytest.mark.parametrize("beside", ["artefact", "ventilator", "pump"])
def test_an_asystole_shows_whatever_the_pulse_channel_holds(beside):
    x = bedside(BEATS[BEATS < 35])
    if beside == "pump":
        x[:, 2] = noisy(waves(beat_times(100, 60, spread=0), PULSE, FS, 60))
    else:
        x[:, 2] += (TIMES > 35) * (
            0.5 * band_noise(len(TIMES), FS, 0.5, 4) if beside == "artefact" else np.sin(2 * TIMES)
        )
    heart, _ = watch(Monitor(FS, BEDSIDE), x)
    assert not len(between(heart.beats, 35, 60))
    assert (heart.state[39 * FS :] == State.NO_RHYTHM).all()


@pytest.mark.parametrize("leads", [1, 2])
def test_notched_p_waves_do_not_fill_a_ventricular_standstill(leads):
    p_waves = waves(BEATS, ((-0.185, 0.016, 0.06), (-0.15, 0.011, 0.11), (-0.12, 0.01, 0.04)), FS, 60)
    lead = p_waves + waves(BEATS[BEATS < 35], QRS + T_WAVE, FS, 60)
    x = np.c_[noisy(lead, 0.005), noisy(0.7 * lead, 0.005, seed=3)][:, :leads]
    heart, _ = watch(Monitor(FS, dict.fromkeys(["II", "V"][:leads], "ecg")), x)
    assert_beats(heart.beats, BEATS[BEATS < 35], 5, 34)
    assert not len(between(heart.beats, 35, 60))


def test_the_heart_has_no_signal_only_while_no_channel_has():
    x = bedside()
    x[20 * FS : 30 * FS] = np.nan
    state = watch(Monitor(FS, BEDSIDE), x)[0].state
    assert (state[20 * FS + 13 : 29 * FS] == State.NO_SIGNAL).all()
    assert (state[8 * FS : 20 * FS] == State.LOCKED).all()
    assert (state[38 * FS :] == State.LOCKED).all()


def test_strangers_are_noticed_and_denoised_apart(caplog):
    other = noisy(ecg(beat_times(95, 60, seed=4), FS, 60), seed=9)
    x = np.c_[bedside()[:, :2], other]
    monitor = Monitor(FS, {"II": "ecg", "V": "ecg", "next bed": "ecg"})
    heart, channels = watch(monitor, x, np.arange(FS, len(x), FS))
    assert monitor.strangers == ("next bed",)
    assert caplog.text.count("next bed") == 1
    assert_beats(heart.beats, BEATS, 10, 58)
    np.testing.assert_array_equal(channels["next bed"].denoised, denoise(other, FS).denoised)


def test_on_a_moving_wrist_the_rate_is_the_pulses_and_the_trace_loses_the_cadence():
    times = np.arange(100 * FS) / FS
    beats = beat_times(lambda t: np.interp(t, [20, 80], [90, 135]), 100, spread=0.01)
    pulse, step = waves(beats, PULSE, FS, 100, stretch=True), 2 * np.pi * 2.75 * times + np.sin(times / 3)
    swing = (times > 20) * np.array([np.sin(step) + 0.4 * np.sin(step / 2), np.cos(step) - 0.3 * np.sin(step / 2)])
    x = noisy(np.c_[pulse + 0.8 * swing[0] - 0.5 * swing[1], swing.T + 9.8].ravel()).reshape(-1, 3)
    heart, channels = watch(Monitor(FS, {"PPG": "ppg", "ACCX": "motion", "ACCY": "motion"}), x)
    assert list(channels) == ["PPG"]
    late = slice(35 * FS, 98 * FS)
    np.testing.assert_allclose(heart.rate[late], np.interp(times[late] - 4, [20, 80], [90, 135]), atol=5)
    assert error(channels["PPG"].denoised[late], pulse[late], FS) < 0.4 * error(x[late, 0], pulse[late], FS)


def test_a_faint_harmonic_of_the_stride_is_never_a_confident_rate():
    stride = 2 * np.pi * TIMES
    x = np.c_[np.sin(3 * stride) + 0.3 * np.sin(stride), np.sin(stride) + 0.1 * np.sin(3 * stride + 1)]
    heart, _ = watch(Monitor(FS, {"PPG": "ppg", "ACC": "motion"}), noisy(x.ravel()).reshape(-1, 2))
    assert heart.quality[15 * FS :].max() < 0.7


@pytest.mark.parametrize(
    ("channels", "reason"),
    [
        ({"II": "ekg"}, "no profile 'ekg'.*motion"),
        ({"ACCX": "motion"}, "needs a channel that shows the heart"),
        ({}, "needs a channel that shows the heart"),
        (["ecg"], "name and profile"),
        ({str(k): "ecg" for k in range(129)}, "at most 128"),
    ],
)
def test_channels_that_cannot_work_are_refused(channels, reason):
    with pytest.raises(InputError, match=reason):
        Monitor(FS, channels)


def test_other_mistakes_are_refused_with_the_remedy():
    monitor = Monitor(FS, BEDSIDE)
    for samples in (np.zeros((4, 100)), np.zeros(4), np.zeros((2, 4, 1))):
        with pytest.raises(InputError, match="4 columns"):
            monitor.process(samples)
    with pytest.raises(InputError, match="'III' is not a denoised channel"):
        monitor.wave_shape("III")
    with pytest.raises(InputError, match=r"Monitor\.from_bytes"):
        Denoiser.from_bytes(monitor.to_bytes())
    with pytest.raises(InputError, match=r"Denoiser\.from_bytes"):
        Monitor.from_bytes(Denoiser(FS).to_bytes())
    assert not len(monitor.flush().heart)
    with pytest.raises(InputError, match="flushed"):
        monitor.process(np.zeros((1, 4)))
