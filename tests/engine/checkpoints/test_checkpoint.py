import functools

import numpy as np
import pytest
from contract import FIELDS, PROFILES, recording
from hypothesis import given, settings
from hypothesis import strategies as st
from patients import PULSE, beat_times, breathing, noisy, waves

from streamwsf import Denoiser, InputError, State
from streamwsf.engine.checkpoints.checkpoint import pack, unpack


@pytest.mark.parametrize("profile", PROFILES)
@settings(max_examples=6)
@given(share=st.floats(0, 1), criterion=st.sampled_from(["gcv", "kavalieris"]), components=st.sampled_from([1, 1, 2]))
def test_a_restored_engine_continues_bit_for_bit(profile, share, criterion, components):
    _, x = recording(profile, 117.3)
    x[1000:1020] = np.nan
    cut, original = round(share * len(x)), Denoiser(117.3, profile, criterion=criterion, components=components)
    original.process(x[:cut])
    restored = Denoiser.from_bytes(original.to_bytes())
    for step in (lambda engine: engine.process(x[cut:]), Denoiser.flush):
        expected, got = step(original), step(restored)
        assert got.start == expected.start
        for name in FIELDS:
            np.testing.assert_array_equal(getattr(got, name), getattr(expected, name), err_msg=name)


def in_another_release(denoiser):
    header, arrays = unpack(denoiser.to_bytes())
    header.layout = "another"
    return Denoiser.from_bytes(pack(header, {name: a for name, a in arrays.items() if name.startswith("memory")}))


@pytest.mark.parametrize("cut_s", [77, 83, 90])
def test_a_pulse_and_a_breath_that_vary_both_go_on_locked_in_another_release(cut_s):
    beats = beat_times(lambda t: 70 + 5 * np.sin(t / 4), 110, spread=0.005)
    x = noisy(waves(beats, PULSE, 50, 110) + 0.4 * breathing(50, 110))
    original = Denoiser(50, "ppg", components=2)
    original.process(x[: cut_s * 50])
    got, expected = (engine.process(x[cut_s * 50 :]) for engine in (in_another_release(original), original))
    for ours, theirs in zip(got.components, expected.components, strict=True):
        assert np.isfinite(theirs.rate).all()
        np.testing.assert_allclose(ours.rate, theirs.rate, rtol=0.15)
    assert np.std(got.denoised - expected.denoised) < 0.2 * x.std()


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("share", [0.002, 0.1, 0.8])
def test_a_release_with_another_layout_goes_on_from_the_same_samples_shapes_and_hum(profile, share):
    clean, x = recording(profile, 200, cycles=70)
    x += 30 + 0.5 * np.sin(2 * np.pi * 50.1 * np.arange(len(x)) / 200)
    cut, original = round(share * len(x)), Denoiser(200, profile)
    original.process(x[:cut])
    restored = in_another_release(original)
    expected, got = original.process(x[cut:]), restored.process(x[cut:])
    assert (got.start, len(got)) == (expected.start, len(expected))
    assert np.isfinite(got.denoised).all()
    assert got.state[-1] == State.LOCKED
    if share > 0.5:
        assert (got.state == State.LOCKED).all()
        assert np.std(got.denoised - expected.denoised) < 0.1 * clean.std()
        assert np.abs(got.phase - expected.phase).max() < 0.6
        np.testing.assert_allclose(got.beats.sample, expected.beats.sample, atol=0.03 * len(x) / 70)


def test_settings_of_any_number_type_and_the_end_of_the_signal_are_kept():
    original = Denoiser(np.int16(250), band_hz=np.array([0.5, 3], np.float32), delay_s=np.float32(1), mains_hz=0)
    original.process(np.ones(500))
    original.flush()
    restored = Denoiser.from_bytes(bytearray(original.to_bytes()))
    assert (restored.fs, restored.delay_samples, restored.flush().start) == (250, original.delay_samples, 500)
    with pytest.raises(InputError, match="flushed"):
        restored.process([0.0])


@functools.cache
def checkpoint():
    denoiser = Denoiser(100)
    denoiser.process(recording("ecg", 100)[1])
    return denoiser.to_bytes()


@given(place=st.floats(0, 0.9999), flip=st.integers(1, 255), cut=st.booleans())
def test_damage_is_refused(place, flip, cut):
    saved = checkpoint()
    at = int(place * len(saved))
    with pytest.raises(InputError, match="checkpoint"):
        Denoiser.from_bytes(saved[:at] + (b"" if cut else bytes([saved[at] ^ flip]) + saved[at + 1 :]))


def test_other_data_is_refused_with_the_reason():
    with pytest.raises(InputError, match=r"version 3.*Upgrade"):
        Denoiser.from_bytes(checkpoint().replace(b"checkpoint 2", b"checkpoint 3"))
    with pytest.raises(InputError, match="not a checkpoint"):
        Denoiser.from_bytes("state.bin")
