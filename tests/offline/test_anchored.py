import numpy as np
import patients
import pytest

from streamwsf import InputError, analyze

FS, SECONDS = 250, 60
BEATS = patients.beat_times(70, SECONDS, spread=0.05)


def test_refined_keeps_the_r_peaks_that_the_paper_loses():
    x = patients.ecg(BEATS, FS, SECONDS)
    refined, paper = (analyze(patients.noisy(x, 0.05), FS, profile="ecg", method=m) for m in ("refined", "paper"))
    true = patients.swings(x, BEATS[:-1], FS)
    for kept in (refined.denoised, refined.components[0].model):
        assert patients.swings(kept, BEATS[:-1], FS) / true == pytest.approx(1, abs=0.15)
    assert np.median(patients.swings(paper.denoised, BEATS[:-1], FS) / true) < 0.7


def test_ectopic_beats_are_kept_and_none_is_drawn_in_a_pause():
    beats = BEATS[(BEATS < 40) | (BEATS > 47)]
    early = np.arange(len(beats)) % 7 == 3
    ectopic = beats[early] - 0.2
    x = patients.ecg(beats[~early], FS, SECONDS) + patients.waves(ectopic, patients.VENTRICULAR, FS, SECONDS)
    result = analyze(patients.noisy(x, 0.03), FS, profile="ecg")
    assert patients.swings(result.denoised, ectopic, FS) == pytest.approx(patients.swings(x, ectopic, FS), rel=0.15)
    assert patients.swings(result.components[0].model, ectopic, FS).max() < 0.3
    for drawn in (result.denoised, result.components[0].model):
        assert np.ptp(drawn[41 * FS : 46 * FS]) < 0.15


def test_a_small_fast_heart_is_found_under_a_large_one():
    fetus = patients.beat_times(135, SECONDS, seed=3)
    small = 0.3 * patients.waves(fetus, patients.QRS, FS, SECONDS)
    y = patients.noisy(patients.ecg(BEATS, FS, SECONDS) + small, 0.01)
    slow, fast = analyze(y, FS, profile="ecg", components=2).components
    assert [np.nanmedian(slow.rate), np.nanmedian(fast.rate)] == pytest.approx([70, 135], abs=4)
    assert np.corrcoef(fast.model, small)[0, 1] > 0.85


def test_a_gap_stays_a_gap():
    y = patients.noisy(patients.ecg(BEATS, FS, SECONDS))
    y[20 * FS : 25 * FS] = np.nan
    assert np.array_equal(np.isnan(analyze(y, FS, profile="ecg").denoised), np.isnan(y))


@pytest.mark.parametrize("profile", ["ecg", "ppg"])
def test_noise_has_no_beats(profile):
    with pytest.raises(InputError, match="No rhythm"):
        analyze(patients.noisy(np.zeros(SECONDS * FS)), FS, profile=profile)
