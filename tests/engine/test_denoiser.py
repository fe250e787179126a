from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from contract import (
    CYCLE_HZ,
    FIELDS,
    LOWEST_FS,
    PROFILES,
    assert_follows,
    assert_same,
    assert_well_formed,
    feed,
    recording,
    snr_db,
    with_noise,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from streamwsf import Denoiser, InputError, State, denoise

CRITERIA = ("gcv", "risk", "wang", "kavalieris")
every_profile = pytest.mark.parametrize("profile", PROFILES)

EXTREMES = (np.nan, np.inf, -np.inf, 1e300, -1.7e308, 1e59, 1e30, 1e-160, 1e-300, 5e-324, 0.0, 1.0, -1e6)
DAMAGE = {
    "constant": lambda x, value: np.full(len(x), value),
    "step": lambda x, value: x + value,
    "gain": lambda x, value: x * value,
    "alternating": lambda x, value: value * (-1.0) ** np.arange(len(x)),
    "sprinkled": lambda x, value: np.where(np.arange(len(x)) % 7, x, value),
    "ramp": lambda x, value: value * np.linspace(0, 1, len(x)),
}
damages = st.tuples(
    st.sampled_from(list(DAMAGE)),
    st.sampled_from(EXTREMES),
    st.integers(0, 19).map(lambda twentieths: twentieths / 20),
    st.sampled_from([0, 0.002, 0.03, 0.3, 1]),
)


def three_harmonics(fs, seconds):
    t = np.arange(seconds * fs) / fs
    turns = 1.2 * t + 0.1 * np.sin(2 * np.pi * t / 20)
    return np.cos(2 * np.pi * np.outer(turns, [1, 2, 3]) + [0, 1, 2]) @ [1, 0.6, 0.4]


@every_profile
@settings(max_examples=15)
@given(sizes=st.lists(st.sampled_from([0, 1]) | st.integers(0, 400), max_size=40))
def test_any_chunking_gives_the_same_output(profile, sizes):
    fs = LOWEST_FS[profile]
    _, x = recording(profile, fs)
    x[len(x) // 2 :][:30] = np.nan
    whole = feed(Denoiser(fs, profile), x)
    assert (whole.state == State.LOCKED).any()
    assert_same(feed(Denoiser(fs, profile), x, np.cumsum([0, *sizes])), whole)


@every_profile
def test_one_sample_at_a_time_gives_the_same_output_and_reaches_the_stated_delay(profile):
    fs = LOWEST_FS[profile]
    _, x = recording(profile, fs, cycles=20)
    assert_same(feed(Denoiser(fs, profile), x, np.arange(len(x))), feed(Denoiser(fs, profile), x))
    denoiser = Denoiser(fs, profile)
    assert np.cumsum([1 - len(denoiser.process([value])) for value in x]).max() == denoiser.delay_samples


@every_profile
def test_a_signal_of_any_length_comes_out_whole(profile):
    fs = LOWEST_FS[profile]
    _, x = recording(profile, fs)
    denoiser = Denoiser(fs, profile)
    hop, delay = denoiser.hop_samples, denoiser.delay_samples
    for n in (0, 1, 2, hop - 1, hop, hop + 1, delay - hop, delay - 1, delay, delay + 1, delay + 2, 50 * hop + 1):
        assert_well_formed(feed(Denoiser(fs, profile), x[:n]), x[:n])


@pytest.mark.parametrize("length", [0, 7, 3001])
def test_a_whole_array_is_one_call_and_one_block(length):
    x = recording("ppg", 100, cycles=40)[1][:length]
    block, live = denoise(x.tolist(), 100, "ppg", criterion="wang"), Denoiser(100, "ppg", criterion="wang")
    parts = live.process(x), live.flush()
    assert (block.start, len(block)) == (0, length)
    np.testing.assert_array_equal(block.denoised, np.concatenate([part.denoised for part in parts]))
    np.testing.assert_array_equal(block.beats.sample, np.concatenate([part.beats.sample for part in parts]))


def test_after_a_flush_there_is_nothing_more():
    denoiser = Denoiser(100)
    feed(denoiser, np.arange(123.0))
    again = denoiser.flush()
    assert (again.start, len(again)) == (123, 0)
    with pytest.raises(InputError, match="flushed"):
        denoiser.process([1.0])


def test_later_calls_and_other_denoisers_change_neither_a_block_nor_the_input():
    _, x = recording("ecg", 100)
    original, whole, denoiser, other = x.copy(), feed(Denoiser(100), x), Denoiser(100), Denoiser(100)
    blocks = []
    for piece in np.array_split(x, 9):
        blocks.append(denoiser.process(piece))
        other.process(piece[::-1])
    blocks.append(denoiser.flush())
    np.testing.assert_array_equal(np.concatenate([block.denoised for block in blocks]), whole.denoised)
    np.testing.assert_array_equal(x, original)


@every_profile
@settings(max_examples=100)
@given(harms=st.lists(damages, min_size=1, max_size=4), criterion=st.sampled_from(CRITERIA))
def test_the_output_is_nan_exactly_where_hostile_input_is_not_finite(profile, harms, criterion):
    fs = 2 * LOWEST_FS[profile]
    _, x = recording(profile, fs)
    for kind, value, start, share in harms:
        part = x[int(start * len(x)) :][: 1 + int(share * len(x))]
        with np.errstate(all="ignore"):
            part[:] = DAMAGE[kind](part, value)
    assert_well_formed(feed(Denoiser(fs, profile, criterion=criterion), x), x)


@every_profile
@pytest.mark.parametrize("level", [0.0, -3.5, 5e-324, 1e300, np.nan])
def test_a_constant_is_no_signal(profile, level):
    x = np.full(3000, level)
    out = feed(Denoiser(100, profile), x)
    assert_well_formed(out, x)
    assert (out.state == State.NO_SIGNAL).all()
    assert not np.nan_to_num(out.denoised).any()


def read_only(x):
    return np.frombuffer(x.tobytes())


def unaligned(x):
    return np.frombuffer(bytearray(b"\0" + x.tobytes()), offset=1)


CONTAINERS = {
    **{
        code: lambda x, code=code: x.astype(code)
        for code in ("i1", "u1", "i2", ">i2", "u2", "i4", "i8", "u8", "f2", "f4", ">f8", "longdouble")
    },
    "list": np.ndarray.tolist,
    "tuple of int": lambda x: tuple(map(int, x)),
    "read-only": read_only,
    "unaligned": unaligned,
    "strided": lambda x: np.column_stack([x, -x])[:, 0],
    "backward": lambda x: x[::-1].copy()[::-1],
    "column": lambda x: x[:, None],
    "row": lambda x: x[None, :],
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_same_numbers_in_any_container_give_the_same_output(container):
    x = np.round(60 * recording("ecg", 100, cycles=15)[1] + 40)
    assert_same(Denoiser(100).process(CONTAINERS[container](x)), Denoiser(100).process(x))


def test_masked_samples_are_a_gap():
    _, x = recording("ecg", 100, cycles=15)
    masked = np.ma.masked_greater(x, 0.8)
    assert masked.mask.any()
    assert_same(Denoiser(100).process(masked), Denoiser(100).process(masked.filled(np.nan)))


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (np.ones(5, complex), "real numbers"),
        (["1", "2"], "real numbers"),
        ([1.0, None], "real numbers"),
        (None, "real numbers"),
        ([[1.0], [1.0, 2.0]], "several lengths"),
        (np.ones((5, 2)), "one channel"),
    ],
)
def test_other_samples_are_refused_and_leave_no_trace(samples, reason):
    _, x = recording("ecg", 100, cycles=5)
    denoiser = Denoiser(100)
    with pytest.raises(InputError, match=reason):
        denoiser.process(samples)
    assert_same(feed(denoiser, x), feed(Denoiser(100), x))


@every_profile
@pytest.mark.parametrize(("gain", "offset"), [(1e-12, 0), (1e12, 0), (-1, 0), (200, 32768), (-1e-3, 5)])
def test_units_offset_and_polarity_change_nothing(profile, gain, offset):
    _, x = recording(profile, 125)
    usual, out = (feed(Denoiser(125, profile), signal) for signal in (x, gain * x + offset))
    np.testing.assert_array_equal(out.state, usual.state)
    np.testing.assert_array_equal(out.order, usual.order)
    np.testing.assert_allclose(out.denoised / gain, usual.denoised, atol=1e-5)
    np.testing.assert_allclose(out.model / gain, usual.model, atol=1e-5)
    np.testing.assert_allclose((out.baseline - offset) / gain, usual.baseline, atol=1e-5)
    np.testing.assert_allclose(out.rate, usual.rate, rtol=1e-5)
    np.testing.assert_allclose(out.quality, usual.quality, atol=1e-5)


@every_profile
@pytest.mark.parametrize("fs", ["lowest", 117.3, 8000])
def test_every_profile_locks_at_any_sample_rate(profile, fs):
    fs = LOWEST_FS[profile] if fs == "lowest" else fs
    assert_follows(Denoiser(fs, profile), *recording(profile, fs), CYCLE_HZ[profile])


@every_profile
def test_the_phase_counts_cycles_and_the_amplitude_is_near_one(profile):
    _, x = recording(profile, 125)
    out = feed(Denoiser(125, profile), x)
    settled = slice(len(x) // 2, len(x) * 9 // 10)
    turns = np.unwrap(out.phase[settled], period=1)
    assert turns[-1] - turns[0] == pytest.approx(0.4 * 40, abs=0.1)
    assert np.median(out.amplitude[settled]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_every_criterion_finds_a_known_order(criterion):
    found = []
    for seed in range(5):
        x = with_noise(three_harmonics(125, 100), 5, seed)
        found.append(feed(Denoiser(125, "generic", criterion=criterion), x).order[40 * 125 : 95 * 125])
    assert np.min(found) == 3
    # GCV and the unbiased risk are not consistent: they overshoot now and then, however long the signal.
    assert np.mean(np.equal(found, 3)) >= (0.5 if criterion in ("gcv", "risk") else 0.85)


def test_two_components_are_given_by_rising_fundamental_and_sum_to_the_model():
    t = np.arange(120 * 100) / 100
    parts = [np.cos(2 * np.pi * hz * t) + 0.5 * np.cos(4 * np.pi * hz * t + 1) for hz in (1.13, 1.87)]
    block = Denoiser(100, "generic", band_hz=(0.8, 2.3), components=2).process(with_noise(sum(parts)))
    np.testing.assert_allclose(sum(component.model for component in block.components), block.model, atol=1e-9)
    settled = slice(6000, 11000)
    for component, part, hz in zip(block.components, parts, (1.13, 1.87), strict=True):
        np.testing.assert_allclose(component.rate[settled], 60 * hz, rtol=0.03)
        assert snr_db(part[settled], component.model[settled]) > 10


def test_a_single_component_is_the_block_itself():
    block = Denoiser(100).process(recording("ecg", 100)[1])
    (component,) = block.components
    for name in set(FIELDS) - {"denoised", "uncertainty", "baseline", "quality", "state"}:
        np.testing.assert_array_equal(getattr(component, name), getattr(block, name))


@every_profile
def test_there_is_no_wave_shape_without_a_lock(profile):
    fresh, lost = Denoiser(100, profile), Denoiser(100, profile)
    lost.process(np.r_[recording(profile, 100)[1], np.full(6000, np.nan)])
    for shape in (fresh.wave_shape(), lost.wave_shape()):
        assert (shape.order, len(shape.coefficients), len(shape.cycle), len(shape.curve)) == (0, 0, 0, 0)
        assert np.isnan(shape.ridge_hz)


@every_profile
@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_wave_shape_is_the_signals_cycle_in_its_units(profile, criterion):
    denoiser = Denoiser(250, profile, criterion=criterion)
    clean, x = recording(profile, 250)
    block = denoiser.process(1000 * x)
    shape = denoiser.wave_shape()
    assert shape.criterion == criterion
    assert shape.order == block.order[-1] == len(shape.coefficients) == shape.curve.argmin() + 1
    points = len(shape.cycle)
    np.testing.assert_allclose(
        np.abs(np.fft.rfft(shape.cycle)[1 : shape.order + 1]) * 2 / points, np.abs(shape.coefficients), atol=1e-6
    )
    true = 1000 * np.interp(np.arange(points) / points * 250 / CYCLE_HZ[profile], np.arange(len(clean)), clean)
    assert max(snr_db(true, np.roll(shape.cycle, shift)) for shift in range(points)) > 15
    assert shape.ridge_hz == pytest.approx(CYCLE_HZ[profile], rel=0.05)
    assert shape.spectrum.max() == pytest.approx(1)
    assert shape.frequencies_hz[shape.spectrum.argmax()] == pytest.approx(CYCLE_HZ[profile], rel=0.05)


def test_a_wave_shape_is_a_copy():
    _, x = recording("ecg", 100)
    asked, left_alone = Denoiser(100), Denoiser(100)
    asked.process(x)
    left_alone.process(x)
    shape = asked.wave_shape()
    assert shape.order > 0
    for values in (shape.coefficients, shape.cycle, shape.curve, shape.frequencies_hz, shape.spectrum):
        values[:] = np.nan
    np.testing.assert_equal(vars(asked.wave_shape()), vars(left_alone.wave_shape()))
    assert_same(asked.process(x), left_alone.process(x))


def test_engines_that_take_turns_or_run_on_other_threads_do_not_disturb_each_other():
    signals = [recording("ecg", 100)[1] * scale for scale in (1, -1e9, 1e-9)]
    alone = [Denoiser(100).process(x).denoised for x in signals]
    engines = [Denoiser(100) for _ in signals]
    turns = [
        [engine.process(x[at : at + 10]).denoised for engine, x in zip(engines, signals, strict=True)]
        for at in range(0, len(signals[0]), 10)
    ]
    np.testing.assert_array_equal(np.hstack(turns), alone)
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(
            list(pool.map(lambda x: Denoiser(100).process(x).denoised, signals * 4)), alone * 4
        )
