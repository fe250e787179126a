"""Each stream's clock is followed for as long as it runs."""

import numpy as np
import pytest
from joined import Device, Rig, acc, ppg

UNIX_S = 1.7e9


def ecg(**settings):
    return Device("chest", 100, ("II",), **settings)


@pytest.mark.parametrize(
    ("ours_s", "theirs_s", "within_s"), [(0, 0, 1e-6), (UNIX_S, UNIX_S, 1e-3), (0, UNIX_S, 0.35), (-900, 40, 0.35)]
)
def test_streams_of_one_clock_are_aligned_by_their_stamps_and_others_by_arrival(ours_s, theirs_s, within_s):
    rig = Rig(ppg(ahead_s=ours_s), acc(ahead_s=theirs_s, late_s=0.3))
    samples, times = rig.run(15)
    np.testing.assert_allclose(samples[64:, 1], samples[64:, 0], atol=within_s)
    np.testing.assert_allclose(times, samples[:, 0], atol=0.05)
    assert rig.events.counts.keys() <= {"clock_moved"}


def test_streams_on_our_clock_keep_their_stamps_if_their_links_are_equally_slow():
    samples, times = Rig(ppg(late_s=1.2), ecg(late_s=1.4)).run(12)
    np.testing.assert_allclose(samples[1:], np.column_stack([times, times])[1:], atol=1e-6)


@pytest.mark.parametrize("apart_s", [-1, 1])
def test_two_unix_clocks_a_second_apart_lose_nothing(apart_s):
    samples, _ = Rig(ppg(ahead_s=UNIX_S), ecg(ahead_s=UNIX_S + apart_s)).run(12)
    np.testing.assert_allclose(samples[10:, 1], samples[10:, 0], atol=0.03)


@pytest.mark.parametrize("further", [ecg, acc])
@pytest.mark.parametrize(("first_s", "further_s"), [(0, -1), (0, -3), (0, -30), (-30, 0), (0, 1.5), (-30, -30)])
def test_a_clock_that_only_looks_like_ours_is_moved_after_the_first_review(further, first_s, further_s):
    rig = Rig(ppg(ahead_s=first_s), further(ahead_s=further_s))
    samples, times = rig.run(8)
    np.testing.assert_allclose(samples[times > 3.2, :2], np.tile(times[times > 3.2, None], 2), atol=0.03)
    assert not (abs(samples[:, 1] - samples[:, 0]) > 3.1).any()
    assert rig.events.counts["clock_moved"]


@pytest.mark.parametrize("ahead_s", [0, UNIX_S])
def test_a_stream_whose_stamps_hide_a_pause_comes_back(ahead_s):
    rig = Rig(ppg(ahead_s=ahead_s), ecg(ahead_s=ahead_s, on=((0, 6), (10, 30)), counted=True))
    samples, times = rig.run(20)
    np.testing.assert_allclose(samples[1:, 0], times[1:], atol=0.03)
    np.testing.assert_allclose(samples[times > 16, 1], times[times > 16], atol=0.03)
    assert np.isnan(samples[(times > 6.1) & (times < 10), 1]).all()
    assert [rig.events.counts[kind] for kind in ("left_behind", "realigned", "caught_up")] == [1, 1, 1]


@pytest.mark.parametrize(("ahead_s", "drift"), [(0, -0.001), (UNIX_S, 0.001)])
def test_a_clock_that_drifts_away_from_the_others_is_brought_back_with_no_loss(ahead_s, drift):
    both = {"ahead_s": ahead_s, "on": ((0, 600),), "packet_s": 0.5}
    rig = Rig(Device("bed", 16, ("PPG",), **both), Device("wrist", 16, ("PPG",), drift=drift, **both), tick_s=0.25)
    samples, times = rig.run(600)
    np.testing.assert_allclose(samples[1:, 1], samples[1:, 0], atol=0.5)
    np.testing.assert_allclose(samples[times > 550, 1], samples[times > 550, 0], atol=0.1)
    assert rig.events.counts["realigned"] == 1
    assert not rig.events.counts["left_behind"]


def test_streams_that_drift_together_stay_aligned_by_their_stamps():
    clock = {"ahead_s": -1.7, "drift": -0.01}
    samples, times = Rig(ppg(**clock), acc(late_s=0.2, **clock), tick_s=0.05).run(30)
    known = np.isfinite(samples).all(axis=1)
    assert np.mean(abs(samples[known, 1] - samples[known, 0]) < 1e-3) > 0.99
    assert abs(times[-1] - samples[-1, 0]) < 0.5


def test_a_gap_marks_the_samples_that_are_dropped_when_a_clock_is_moved_back():
    samples, times = Rig(ppg(ahead_s=1.9, drift=0.01), acc(on=()), tick_s=0.05).run(25)
    assert abs(times[-1] - samples[-1, 0]) < 0.5
    assert np.isnan(samples[:, 0]).any()
    assert np.nanmax(np.diff(samples[:, 0])) < 1.5 / 64


SECONDS, SETTLED_S = 50, 10


def random_device(rng, name, label, origin_s):
    """It may start late and pause once. Returns the device, and the spans in which it sends."""
    start = rng.choice([0, rng.uniform(0, 8)])
    stop = rng.uniform(start + 3, 25)
    on = ((start, stop), (stop + rng.uniform(0.7, 12), SECONDS)) if rng.random() < 0.6 else ((start, SECONDS),)
    clock = {
        "ahead_s": rng.choice([origin_s, 0, UNIX_S]) + rng.choice([0, rng.uniform(-2, 2), rng.uniform(-70, 70)]),
        "drift": rng.choice([0, rng.uniform(-0.02, 0.02)]),
        "counted": rng.random() < 0.7,
        "jitter_s": rng.choice([0, 0.02]),
    }
    link = {"packet_s": rng.choice([0.125, 0.25, 1.0]), "late_s": rng.uniform(0, 0.15)}
    return Device(name, rng.choice([16, 24, 32]), (label,), on=on, **link, **clock), on


@pytest.mark.parametrize("seed", range(16))
def test_no_stream_is_lost_without_an_event_and_all_end_up_in_line(seed):
    rng = np.random.default_rng(seed)
    origin_s, labels = rng.choice([0, UNIX_S]), {"bed": "PPG", "wrist": "PPG", "imu": "ACC"}
    devices, spans = zip(*(random_device(rng, *each, origin_s) for each in labels.items()), strict=True)
    rig, told = Rig(*devices, tick_s=0.0625), []
    for column, inlet in enumerate(rig.inlets):
        inlet.events.note = lambda kind, *_, column=column: told.append((rig.now, column, kind))
    samples, times = rig.run(SECONDS)

    assert (np.diff(rig.times) > 0).all()
    for column, on in enumerate(spans):
        # Motion has no rows of its own, and one stream that is moved can cost the others theirs.
        seconds = [t for start, stop in on for t in np.arange(max(start, 10) + 1, stop - 3, 0.25)]
        lost = [t for t in seconds if not (abs(samples[:, column] - t) < 0.125).any()]
        for t in lost:
            rows_went_on = all((abs(times - near) < 0.125).any() for near in (t - 1, t, t + 1))
            kinds = {kind for at, whose, kind in told if abs(at - t) < 13 and (whose == column or not rows_went_on)}
            assert kinds & {"left_behind", "realigned"}, (column, t, told)
    settled = samples[times > max(on[-1][0] for on in spans) + SETTLED_S]
    whole = settled[np.isfinite(settled).all(axis=1)]
    assert len(whole) > 0.8 * len(settled), told
    assert np.ptp(whole, axis=1).max() < 0.8, told
