import csv
import json

import numpy as np
import pytest
import wfdb
from patients import VENTRICULAR, beat_times, breathing, ecg, noisy, waves

from streamwsf import InputError
from streamwsf.cli import main
from streamwsf.io.beats import BEATS
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.writers.beats import writing_beats

FS, SECONDS, ECTOPIC = 125, 40, 30
TRUE = beat_times(70, SECONDS - 0.5)
LABEL = '=ECG, "chest"'


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heart = ecg(np.delete(TRUE, ECTOPIC), FS, SECONDS) + waves(TRUE[[ECTOPIC]], VENTRICULAR, FS, SECONDS)
    rows = np.column_stack([1.7e9 + np.arange(len(heart)) / FS, noisy(breathing(FS, SECONDS)), noisy(heart)])
    with open("in.csv", "w", newline="") as file:
        csv.writer(file).writerows([["time", "RESP", LABEL], *rows.tolist()])


def denoise(flags):
    return main(["denoise", "in.csv", "-o", "out.csv", *flags.split()])


def read_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_csv_has_every_profiles_beats_in_time_order_under_labels_that_stay_text(tmp_path):
    assert denoise("--beats beats.csv") == 0
    rows = read_rows("beats.csv")
    times = [float(row["time"]) for row in rows]
    assert times == sorted(times)
    heart, breaths = ([row for row in rows if row["channel"] == label] for label in (f"'{LABEL}", "RESP"))
    assert len(heart) + len(breaths) == len(rows)
    assert heart[0]["interval_s"] == ""
    np.testing.assert_allclose([float(row["time"]) for row in heart[-40:]], TRUE[-40:], atol=0.05)
    np.testing.assert_allclose([float(row["interval_s"]) for row in heart[-40:]], np.diff(TRUE)[-40:], atol=0.05)
    assert [row["usual"] for row in heart[-40:]] == ["0" if at == TRUE[ECTOPIC] else "1" for at in TRUE[-40:]]
    assert np.median([float(row["interval_s"]) for row in breaths[-5:]]) == pytest.approx(4, rel=0.1)
    assert json.loads((tmp_path / "beats.csv.json").read_text())["clock"].startswith("2023-11-14T22:13:20")


def test_wfdb_reads_the_same_beats_from_the_annotations():
    assert denoise("--beats beats.csv") == denoise("--beats in.qrs") == 0
    rows, notes = read_rows("beats.csv"), wfdb.rdann("in", "qrs")
    assert notes.fs == pytest.approx(FS)
    np.testing.assert_allclose(notes.sample, [FS * float(row["time"]) for row in rows], rtol=0, atol=0.501)
    assert notes.symbol == ["N" if row["usual"] == "1" else "Q" for row in rows]
    assert notes.chan.tolist() == [int(row["channel"] != "RESP") for row in rows]
    assert {*notes.symbol, *notes.chan.tolist()} == {"N", "Q", 0, 1}


@pytest.mark.parametrize("samples", [[], [0, 0, 1023, 2047, 100_000, 2**32 + 7]])
def test_annotations_hold_any_distance_and_a_fractional_rate(tmp_path, samples):
    channels = [255 * (at % 2) for at in range(len(samples))]
    rows = np.reshape([[channel, np.nan, 1, 1] for channel in channels], (-1, 4))
    with writing_beats(tmp_path / "a.qrs") as write:
        write(Layout(128.5, (), ()), Chunk(BEATS, rows, np.array(samples) / 128.5))
    notes = wfdb.rdann("a", "qrs")
    assert (notes.fs, notes.sample.tolist(), notes.chan.tolist()) == (128.5, samples, channels)


def test_a_channel_that_annotations_cannot_number_is_refused(tmp_path):
    with pytest.raises(InputError, match="up to 255"), writing_beats(tmp_path / "a.qrs") as write:
        write(Layout(100.0, (), ()), Chunk(BEATS, np.array([[256.0, 1, 1, 1]]), np.ones(1)))
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_a_channel_without_beats_is_named_and_a_profile_may_be_in_any_case(capsys):
    assert denoise("--beats beats.csv --channel RESP:Generic --channel 1:ECG") == 0
    assert "No beats are written for 'RESP'" in capsys.readouterr().err
    assert {row["channel"] for row in read_rows("beats.csv")} == {f"'{LABEL}"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--beats b.csv --profile generic", "no beats to write"),
        ("--beats b.qrs --profile resp --components 2", "no beats to write"),
        ("--beats in.csv", "is the recording"),
        ("--beats in.atr", "is the recording"),
        ("--beats out.csv", "two outputs"),
        ("--beats out.csv.json", "End its name"),
        ("--beats beats", "End its name"),
        ("--beats nowhere/b.csv", "folder that exists"),
    ],
)
def test_what_cannot_be_written_is_explained_and_leaves_nothing(tmp_path, capsys, flags, cause):
    assert denoise(flags) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
