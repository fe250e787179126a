import numpy as np
import pytest
from scipy.io import savemat

from streamwsf.errors import InputError
from streamwsf.io.chunk import Note

NAN = np.nan
VALUES = np.random.default_rng(0).integers(-999, 999, (9000, 2)) / 100
DAY = 45376 + (14 * 3600 + 7 * 60 + 1) / 86400


def block(values=VALUES, *, after_s=0, interval="0.005 s", time=lambda t: f"{t:g}\t", span="2.000 mV", comments=None):
    header = (
        f"Interval=\t{interval}\nExcelDateTime=\t{DAY + after_s / 86400:.16e}\tany date\nTimeFormat=\tStartOfBlock\n"
        f"DateFormat=\t\nChannelTitle=\tECG\tFinger pulse\nRange=\t{span}\t10.000 V\nUnitName=\t*\tmmHg\n"
    )
    rows = (f"{time(at / 200)}{a:g}\t{b:g}{(comments or {}).get(at, '')}\n" for at, (a, b) in enumerate(values))
    return header + "".join(rows)


@pytest.mark.parametrize("saved", [str, lambda text: text.replace(".", ","), lambda text: text.replace("\t", ",")])
@pytest.mark.parametrize(
    "time",
    [
        lambda t: f"{432 + t:.3f}\t",
        lambda t: f"{1000 * t:g}\t",
        lambda t: "",
        lambda t: f"14:07:{t:06.3f}\t25/03/2024\t",
    ],
)
def test_text_gives_its_labels_units_rate_start_and_comments(read, csv, caplog, time, saved):
    text = block(time=time, comments={0: "\t#* start ", 8000: "\t#1 a=b \t#2 cue "})
    layout, samples, times = read(csv(saved(text)))
    assert (layout.fs, layout.channels, layout.units) == (200, ("ECG", "Finger pulse"), ("mV", "mmHg"))
    assert str(layout.start) == "2024-03-25T14:07:01.000000"
    assert layout.notes == (Note(0, None, "start"), Note(40, None, "a=b"), Note(40, None, "cue"))
    np.testing.assert_array_equal(samples, VALUES)
    np.testing.assert_allclose(times, np.arange(9000) / 200)
    assert not caplog.messages


@pytest.mark.parametrize(("after_s", "fs", "start_s"), [(600, None, 600), (-60, None, 45.005), (600, 200, 45.005)])
def test_a_later_block_lies_where_its_clock_says_and_never_follows_on_unbroken(read, csv, after_s, fs, start_s):
    second = block(VALUES[:100], after_s=after_s, span="2.000 V", comments={20: "\t#* again "})
    layout, samples, times = read(csv(block() + second), fs)
    np.testing.assert_allclose(times[9000:], start_s + np.arange(100) / 200)
    np.testing.assert_allclose(samples[9000:], VALUES[:100] * [1000, 1])
    assert layout.notes[0].onset_s == pytest.approx(start_s + 0.1)


def test_a_channel_that_is_off_and_rows_that_were_taken_out_are_gaps(read, csv):
    lines = block(np.column_stack([VALUES[:, 0], VALUES[:, 1] * NAN])).replace("nan", "").splitlines(keepends=True)
    _, samples, _ = read(csv("".join(lines[:1007] + lines[1010:])))
    np.testing.assert_array_equal(samples[:, 0], np.r_[VALUES[:1000, 0], [NAN] * 3, VALUES[1003:, 0]])
    assert np.isnan(samples[:, 1]).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (block(VALUES[:9]) + block(VALUES[:9], interval="1 ms"), "Block 2 .* another sample rate"),
        (block(VALUES[:9]) + block(VALUES[:9], span="5 BPM"), "'ECG' in bpm, and the first in mV"),
        (block(VALUES[:9], interval="0 s"), "no sample interval.*--fs"),
        (block(VALUES[:99], interval="0.004 s"), "250 Hz.*200 Hz.*--fs"),
        (block(VALUES[:0]), "no samples"),
    ],
    ids=range(5),
)
def test_what_cannot_be_read_is_explained(read, csv, text, cause):
    with pytest.raises(InputError, match=cause):
        read(csv(text))


def test_a_matlab_export_is_taken_apart_into_its_channels_and_blocks(read, tmp_path):
    fast, slow = np.arange(400.0), np.arange(0.0, 400, 4)
    variables = {
        "data": np.r_[fast, slow, fast[:40]],
        "datastart": [[1, 501], [401, -1]],
        "dataend": [[400, 540], [500, -1]],
        "samplerate": [[200, 200], [50, 0]],
        "tickrate": [200, 200],
        "titles": np.array(["ECG", "Resp"]),
        "unittext": np.array(["mV", "V"]),
        "unittextmap": [[1, 1], [2, -1]],
        "blocktimes": 693_960 + DAY + np.array([0, 60]) / 86400,
        "com": [[-1, 2, 10, 1, 1]],
        "comtext": "cue",
    }
    savemat(tmp_path / "a.mat", variables)
    layout, samples, times = read(tmp_path / "a.mat")
    assert (layout.fs, layout.channels, layout.units) == (200, ("ECG", "Resp"), ("mV", "V"))
    assert str(layout.start)[:21] == "2024-03-25T14:07:01.0"
    assert layout.notes[0] == (pytest.approx(60.05, abs=1e-3), None, "cue")
    np.testing.assert_allclose(times, np.r_[fast, 12_000 + fast[:40]] / 200)
    np.testing.assert_allclose(samples[:397], np.column_stack([fast, fast])[:397])
    np.testing.assert_array_equal(samples[400:], np.column_stack([fast[:40], fast[:40] * NAN]))
    layout, samples, _ = read(tmp_path / "a.mat", channels=["Resp"])
    assert (layout.fs, samples[:100, 1].tolist()) == (50, slow.tolist())
