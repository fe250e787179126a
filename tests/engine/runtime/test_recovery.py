"""No input, and no fault within, may leave the engine broken for good."""

import numpy as np
import pytest
from contract import CYCLE_HZ, LOWEST_FS, PROFILES, assert_well_formed, feed, recording
from hypothesis import given, settings
from hypothesis import strategies as st

from streamwsf import Denoiser, State
from streamwsf.dsp.records import named_arrays
from streamwsf.engine.runtime.recovery import STEPS


@pytest.mark.parametrize("profile", PROFILES)
@settings(max_examples=8)
@given(share=st.floats(0, 1), hum_hz=st.sampled_from([0, 49.8, 60.3]), gaps=st.booleans())
def test_a_long_run_at_any_low_rate_stays_sane_and_needs_no_restart(profile, share, hum_hz, gaps):
    fs = round(LOWEST_FS[profile] * (130 / LOWEST_FS[profile]) ** share)
    clean, x = recording(profile, fs, cycles=round(900 * CYCLE_HZ[profile]))
    times = np.arange(len(x)) / fs
    if abs(hum_hz - fs * round(hum_hz / fs)) > 16:  # hum that aliases lower is left in
        x += 0.3 * np.sin(2 * np.pi * hum_hz * times)
    x[(times % 100 > 97) & gaps] = np.nan
    denoiser = Denoiser(fs, profile)
    out = feed(denoiser, x)
    assert_well_formed(out, x)
    assert denoiser.restarts == 0
    assert np.nanmax(np.abs(out.denoised)) < 3 * np.ptp(clean)
    late = (times > 840) & (times < 890)
    np.testing.assert_allclose(out.rate[late], 60 * CYCLE_HZ[profile], rtol=0.05)


@pytest.mark.parametrize(
    ("profile", "fs"), [("ppg", 27), ("ppg", 32), ("ppg", 54), ("resp", 8.6), ("resp", 26), ("ecg", 103)]
)
def test_the_hum_canceller_is_stable_where_its_lines_alias_close_together(profile, fs):
    denoiser = Denoiser(fs, profile)
    block = denoiser.process(recording(profile, fs, cycles=round(1200 * CYCLE_HZ[profile]))[1])
    assert denoiser.restarts == 0
    assert (block.state[round(60 * fs) :] == State.LOCKED).all()


@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("profile", ["ecg", "ppg"])
def test_a_step_whose_state_is_not_finite_is_started_again_and_counted(profile, step, poison):
    clean, x = recording(profile, 125, cycles=70)
    denoiser, cut = Denoiser(125, profile), 125 * 20
    blocks = [denoiser.process(x[:cut])]
    for name in STEPS[step]:
        for _, values in named_arrays(denoiser._ensemble.engines[name]):
            if values.dtype.kind in "fc" and values.ndim > 1:
                values[...] = poison
    blocks += [denoiser.process(x[cut:]), denoiser.flush()]
    denoised, rate = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("denoised", "rate"))
    assert 1 <= denoiser.restarts <= len(STEPS)
    assert len(denoised) == len(x)
    assert np.abs(denoised).max() < 3 * np.ptp(clean)
    np.testing.assert_allclose(rate[cut + 125 * 12 :], 60 * CYCLE_HZ[profile], rtol=0.05)


def test_a_canceller_that_has_run_away_never_reaches_the_output():
    _, x = recording("ecg", 250)
    denoiser, unharmed = Denoiser(250), Denoiser(250)
    for engine in (denoiser, unharmed):
        engine.process(x[:4000])
    denoiser._ensemble.engines["hum"]["lines"]["amplitude"] = 1e9
    denoiser._ensemble.engines["hum"]["lines"]["share"] = 1
    got, expected = denoiser.process(x[4000:]), unharmed.process(x[4000:])
    assert denoiser.restarts == 1
    np.testing.assert_allclose(got.denoised, expected.denoised, atol=0.02)
