"""Each file's one channel holds the true number of its sample, which its stamp must give back."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from streamwsf.errors import InputError

START = datetime(2024, 1, 31, 23, 59, 50)


def text(heading, stamps, kept):
    return f"{heading},x\n" + "".join(f"{stamp},{index}\n" for stamp, index in zip(stamps, kept, strict=True))


@pytest.mark.parametrize(
    ("fs", "heading", "spell"),
    [
        (125, "time", lambda t: f"{t:.2f}"),
        (360, "time", lambda t: f"{t:.3f}"),
        (800, "time", lambda t: f"{t:.3f}"),
        (51.2, "t", lambda t: f"{t:.4f}"),
        (256, "timer", lambda t: int(1000 * t)),
        (1000, "timestamp", lambda t: 1_700_000_000_000 + round(1000 * t)),
        (130, "sensor timestamp [ns]", lambda t: 7 * 10**17 + round(1e9 * t)),
        (128, "when", lambda t: (START + timedelta(seconds=t)).isoformat(timespec="milliseconds") + "+01:00"),
        (100, "Date", lambda t: (START + timedelta(seconds=t)).strftime("%d/%m/%Y %I:%M:%S.%f %p")),
    ],
)
def test_neither_rounding_nor_a_gap_moves_the_rate(read, csv, fs, heading, spell):
    kept = np.delete(np.arange(9000), np.r_[700:1703, 5000:5007])
    layout, samples, times = read(csv(text(heading, map(spell, kept / fs), kept)))
    assert layout.fs == fs
    known = np.isfinite(samples[:, 0])
    np.testing.assert_array_equal(samples[known, 0], kept)
    np.testing.assert_allclose(times[known] * fs, kept, atol=1e-6)
    assert (~known).sum() == 7


def test_times_in_whole_seconds(read, csv):
    kept = np.arange(5000)
    layout, samples, _ = read(csv(text("time", (kept + 37) // 125, kept)))
    assert layout.fs == 125
    np.testing.assert_array_equal(samples[:, 0], kept)


def test_single_rows_lost_at_random_are_gaps_in_their_places(read, csv):
    whole = np.arange(40_000.0)
    whole[1:-1][np.random.default_rng(0).random(39_998) < 0.03] = np.nan
    kept = whole[np.isfinite(whole)]
    layout, samples, _ = read(csv(text("time", kept / 250, kept)))
    assert layout.fs == 250
    np.testing.assert_array_equal(samples[:, 0], whole)


@pytest.mark.parametrize("burst", [1, 12])
def test_jitter_and_bursts_are_no_gaps_but_a_dropout_is(read, csv, burst):
    kept = np.delete(np.arange(48_000), np.s_[36_000:36_600])
    delays = np.random.default_rng(1).exponential(0.004, 48_000)
    stamps = np.maximum.accumulate(kept // burst * burst / 250 + delays[kept // burst])
    layout, samples, times = read(csv(text("time", stamps, kept)))
    assert layout.fs == pytest.approx(250, rel=1e-4)
    np.testing.assert_array_equal(samples[:, 0], kept)
    np.testing.assert_allclose(times * layout.fs, kept, atol=1.001)


def test_a_first_column_without_a_header_is_time_if_it_rises_steadily(read, csv):
    layout, samples, _ = read(csv("".join(f"{i / 200:.3f} {i % 7}\n" for i in range(50))))
    assert layout.fs == 200
    np.testing.assert_array_equal(samples[:, 0], np.arange(50) % 7)


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        (None, 2 * np.arange(600)),
        (None, 5000 + np.arange(600) // 12 * 14),
        ("time", 20_328_400 + 2 * np.delete(np.arange(600), 70)),
        ("ACQ_TIME_TICS", 2 * np.arange(600)),
        ("timestamp (ticks)", np.arange(600) * 655 // 10),
    ],
)
def test_whole_numbers_that_may_be_a_counter_are_a_question_for_the_user(read, csv, heading, stamps):
    content = text(heading, stamps, np.arange(len(stamps)) % 7)
    path = csv(content if heading else content.partition("\n")[2].replace(",", "\t"))
    with pytest.raises(InputError, match=r"may count packets or ticks.*--fs"):
        read(path)
    assert read(path, 200)[1].shape == (len(stamps), 1)


@pytest.mark.parametrize(
    ("stamps", "fs", "assumed", "level"),
    [
        (4 * np.arange(600), 250, "time in ms", "WARNING"),
        (7000 + np.arange(600) * 1000 // 256, 256, "time in ms", "WARNING"),
        (np.arange(600) / 250, 250, "time in s", "INFO"),
        (1_700_000_000_000 + 4 * np.arange(600), 250, "Unix time in ms", "INFO"),
    ],
)
def test_a_unit_that_is_assumed_is_logged(read, csv, caplog, stamps, fs, assumed, level):
    caplog.set_level("INFO")
    assert read(csv(text("time", stamps, stamps)))[0].fs == fs
    assert [(r.levelname, f"taking it as {assumed}" in r.message) for r in caplog.records] == [(level, True)]


def test_a_rate_that_rises_is_refused(read, csv):
    stamps = np.r_[np.arange(40_000) / 100, 400 + np.arange(20_000) / 200]
    with pytest.raises(InputError, match="rises from 100 Hz"):
        read(csv(text("time", stamps, stamps)))
