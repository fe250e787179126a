import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamwsf import Denoiser, InputError

from .contract import FIELDS, PROFILES, recording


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
    with pytest.raises(InputError, match=r"version 2.*Upgrade"):
        Denoiser.from_bytes(checkpoint().replace(b"checkpoint 1", b"checkpoint 2"))
    with pytest.raises(InputError, match="not a checkpoint"):
        Denoiser.from_bytes("state.bin")
