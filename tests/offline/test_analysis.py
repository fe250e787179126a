import numpy as np
import pytest

from streamwsf import InputError, analyze

FS, BAND = 100, (0.5, 3)
T = np.arange(60 * FS) / FS
TURNS = 1.2 * T + 0.4 * np.sin(T / 4)
SHAPE = np.array([1, 0.6j, -0.4, 0.3])
METHODS = ("paper", "refined")


def oscillation(turns=TURNS, shape=SHAPE):
    return (np.exp(2j * np.pi * np.outer(turns, np.arange(1, len(shape) + 1))) @ shape).real


def noise(size=0.3, seed=0):
    return size * np.random.default_rng(seed).standard_normal(len(T))


def snr_db(got, true):
    return -20 * np.log10(np.nanstd(got - true) / true.std())


@pytest.mark.parametrize(("method", "least_db"), [("paper", 19), ("refined", 26)])
def test_a_known_shape_is_recovered(method, least_db):
    size = 1 + 0.2 * np.sin(T / 9)
    x = size * oscillation()
    result = analyze(x + noise() + 7, FS, band_hz=BAND, method=method, criterion="wang")
    (part,) = result.components
    assert result.orders == result.orders_by_criterion["kavalieris"] == (4,)
    assert snr_db(result.denoised, x) > least_db
    assert np.abs(part.coefficients) / size.mean() == pytest.approx(np.abs(SHAPE), abs=0.03)
    assert np.median(np.abs(part.rate - 60 * np.gradient(TURNS, T))) < 1
    assert result.baseline == pytest.approx(7, abs=0.15)
    assert part.model == pytest.approx(part.amplitude * (part.offset + oscillation(part.phase, part.coefficients)))
    assert {name: (curve.argmin() + 1,) for name, curve in part.curves.items()} == result.orders_by_criterion


@pytest.mark.parametrize("method", METHODS)
def test_the_fundamental_wins_over_a_stronger_harmonic(method):
    result = analyze(oscillation(shape=np.array([0.6, 1, 0.7, 0.5])) + noise(), FS, band_hz=BAND, method=method)
    assert np.median(result.components[0].rate) == pytest.approx(72, abs=3)


@pytest.mark.parametrize(("method", "least_db"), [("paper", 14), ("refined", 22)])
def test_two_components_come_back_by_rising_fundamental(method, least_db):
    parts = 0.7 * oscillation(), oscillation(2 * T + 0.3 * np.cos(T / 5), np.array([1, 0.5]))
    result = analyze(sum(parts) + noise(), FS, band_hz=(0.8, 2.3), components=2, method=method, criterion="wang")
    assert result.orders == (4, 2)
    assert min(snr_db(got.model, true) for got, true in zip(result.components, parts, strict=True)) > least_db


def test_three_components():
    parts = [oscillation(hz * T + 0.1 * np.sin(T / 6 + hz), SHAPE[:r]) for hz, r in [(1, 2), (1.55, 3), (2.5, 1)]]
    result = analyze(sum(parts) + noise(), FS, band_hz=(0.8, 2.8), components=3, criterion="wang")
    assert result.orders == (2, 3, 1)
    assert snr_db(result.denoised, sum(parts)) > 24


def test_the_order_follows_the_options():
    y = oscillation() + noise()
    assert analyze(y, FS, band_hz=BAND, order=2).orders == (2,)
    assert analyze(y, FS, band_hz=BAND, criterion="wang", wang_c=300).orders < (4,)
    assert analyze(y, FS, band_hz=BAND, window_s=1.5).window_s == 1.5


@pytest.mark.parametrize("method", METHODS)
def test_gaps_stay_gaps_and_spoil_nothing_else(method):
    y = oscillation() + noise()
    y[:150], y[2000:2830], y[4000] = np.nan, np.nan, np.inf
    result = analyze(y, FS, band_hz=BAND, method=method)
    assert np.array_equal(np.isnan(result.denoised), ~np.isfinite(y))
    assert snr_db(result.denoised, oscillation()) > 18


@pytest.mark.parametrize("method", METHODS)
def test_units_offset_and_polarity_do_not_matter(method):
    y = oscillation() + noise()
    usual = analyze(y, FS, band_hz=BAND, method=method).denoised
    assert analyze(-1e-6 * y + 1, FS, band_hz=BAND, method=method).denoised / -1e-6 == pytest.approx(usual, abs=1e-3)


def test_a_signal_without_noise_is_given_back():
    assert snr_db(analyze(oscillation(), FS, band_hz=BAND).denoised, oscillation()) > 50


def test_progress_rises_to_one():
    seen = []
    analyze(oscillation() + noise(), FS, band_hz=BAND, progress=seen.append)
    assert seen == sorted(set(seen))
    assert seen[0] < 0.5
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        ([], {}, "too short"),
        (oscillation()[:300], {}, "too short"),
        (np.full(6000, np.nan), {}, "too short"),
        (np.ones(6000), {}, "flat"),
        (noise(), {}, "No rhythm"),
        (noise().cumsum(), {"method": "paper"}, "No rhythm"),
        (oscillation() + noise(), {"components": 2}, "fewer components"),
        (1e200 * oscillation(), {}, "Rescale"),
        (np.ones((6000, 2)), {}, "one channel"),
        (["a"], {}, "real numbers"),
        (oscillation(), {"band_hz": None}, "band_hz"),
        (oscillation(), {"band_hz": (3, 1)}, "low end first"),
        (oscillation(), {"method": "best"}, "refined, paper"),
        (oscillation(), {"criterion": "aic"}, "gcv"),
        (oscillation(), {"order": 0}, "whole number"),
        (oscillation(), {"order": (2, 3)}, "each component"),
        (oscillation(), {"order": 99}, "at most"),
        (oscillation(), {"window_s": 1e4}, "window_s"),
        (oscillation(), {"wang_c": -1}, "wang_c"),
    ],
)
def test_what_cannot_be_analyzed_is_explained(x, options, cause):
    with pytest.raises(InputError, match=cause):
        analyze(x, FS, **{"band_hz": BAND} | options)
