"""`--one-patient`, from the outside."""

import csv
import signal

import edfio
import numpy as np
import pylsl
import pytest
import wfdb
from patients import PULSE, beat_times, ecg, noisy, waves, wrist

from streamwsf import Monitor, State, Subscriber
from streamwsf.cli import main
from streamwsf.io.chunk import join
from streamwsf.io.files import read_file

FS, SECONDS = 125, 20
TRUE = beat_times(70, SECONDS - 0.5)
COLUMNS = {
    "II": noisy(ecg(TRUE, FS, SECONDS)),
    "ABP": 80 + 40 * noisy(waves(TRUE + 0.2, PULSE, FS, SECONDS), seed=2),
    "accel y": noisy(np.zeros(FS * SECONDS), seed=3),
}
FIELDS = ("raw", "denoised", "rate", "order", "quality", "state")
HEADER = (
    *(f"{label}.{field}" for label in ("II", "ABP") for field in FIELDS),
    "heart.rate",
    "heart.quality",
    "heart.state",
)

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("in.csv", np.column_stack(list(COLUMNS.values())), delimiter=",", header=",".join(COLUMNS), comments="")


def denoise(flags):
    return main(["denoise", "in.csv", "--fs", str(FS), "--one-patient", *flags.split()])


def test_csv_and_edf_have_the_hearts_columns_after_the_channels(tmp_path):
    assert denoise("-o out.csv") == denoise("-o out.edf") == 0
    monitor = Monitor(FS, {"II": "ecg", "ABP": "ppg", "accel y": "motion"})
    hearts = monitor.process(np.column_stack(list(COLUMNS.values()))).heart, monitor.flush().heart
    table, edf = join(list(read_file(tmp_path / "out.csv"))), edfio.read_edf("out.edf")
    assert table.layout.channels == edf.labels == HEADER
    for field, column in zip(("rate", "quality", "state"), table.samples.T[-3:], strict=True):
        expected = np.concatenate([getattr(heart, field) for heart in hearts])
        np.testing.assert_allclose(column, expected, atol=1e-3)
        np.testing.assert_allclose(edf.get_signal(f"heart.{field}").data, np.nan_to_num(expected), atol=0.01)
    assert main(["denoise", "out.csv", "-o", "again.csv", "--one-patient"]) == 0


def test_the_hearts_beats_are_among_the_channels():
    assert denoise("-o out.csv --beats beats.csv") == denoise("-o out.csv --beats in.qrs") == 0
    with open("beats.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    times = [float(row["time"]) for row in rows]
    assert times == sorted(times)
    np.testing.assert_allclose([float(r["time"]) for r in rows if r["channel"] == "heart"][-15:], TRUE[-15:], atol=0.02)
    marks, numbers = wfdb.rdann("in", "qrs"), {"II": 0, "ABP": 1, "heart": 255}
    expected = sorted((round(float(row["time"]) * FS), numbers[row["channel"]]) for row in rows)
    assert list(zip(marks.sample.tolist(), marks.chan.tolist(), strict=True)) == expected
    assert len(set(marks.sample)) < len(expected)  # Some share a sample, so the order of their channels is tested.


def test_a_channel_called_heart_keeps_its_columns(tmp_path):
    np.savetxt("in.csv", COLUMNS["II"], header="heart", comments="")
    assert denoise("-o out.csv --profile ecg --beats beats.csv") == 0
    assert next(read_file(tmp_path / "out.csv")).layout.channels[5:7] == ("heart.state", "heart_.rate")
    assert {line.split(",")[1] for line in (tmp_path / "beats.csv").read_text().splitlines()[1:]} == {"heart", "heart_"}


def test_the_status_has_a_line_for_the_heart(monkeypatch, capsys):
    monkeypatch.setattr("streamwsf.cli.status._PLAIN_EVERY_S", 0.02)
    assert main(["run", "in.csv", "--fs", str(FS), "--one-patient", "--seconds", "0.3"]) == 0
    assert "in-heart heart: WARMUP, rate --" in capsys.readouterr().out


def test_a_live_recording_has_the_same_columns_and_a_subscriber_reads_the_heart(tmp_path, python, endpoint):
    with Subscriber(endpoint, "in-heart", "beats") as subscriber:
        flags = "--fs", FS, "--one-patient", "--zmq", endpoint, "--record", "night.csv"
        service = python("-m", "streamwsf", "run", "in.csv", *flags)
        beats = subscriber.receive(30)
    service.send_signal(signal.SIGINT)
    assert service.wait(30) == 0
    assert (beats.channels[0], beats.samples[0, 0]) == ("channel", -1)
    night = join(list(read_file(tmp_path / "night.csv")))
    assert night.layout.channels == HEADER
    assert set(night.samples[:, -1]) <= set(State)


def test_a_pulse_and_an_accelerometer_as_two_lsl_streams_give_the_pulses_rate(python, name, lsl_inlet, wait_for):
    def outlet(stream, content, fs, labels):
        info = pylsl.StreamInfo(stream, content, len(labels), fs, "float32", stream)
        info.set_channel_labels(labels)
        return pylsl.StreamOutlet(info)

    pulse, motion = outlet(name, "PPG", 64, ["green"]), outlet(f"{name}-imu", "Accelerometer", 100, ["X", "Y"])
    service = python("-m", "streamwsf", "run", f"lsl:{name}", "--also", f"lsl:{name}-imu", "--one-patient", "--lsl")
    wait_for(lambda: pulse.have_consumers() and motion.have_consumers())
    inlet = lsl_inlet(f"{name}-heart-model")
    while "imu/X (motion)" not in (line := service.stderr.readline()):
        assert line, "the service has ended"

    # The last 40 s at once, as from a device that had been out of reach.
    began = pylsl.local_clock() - 40
    for stream, fs, columns in ((motion, 100, [1, 2]), (pulse, 64, [0])):
        times = np.arange(40 * fs) / fs
        stream.push_chunk(wrist(times)[:, columns].astype("f4", order="C"), (began + times).tolist())
    rates = []

    def settled():
        rows, stamps = inlet.pull_chunk(0.1)
        rates.extend(row[1] for row, at in zip(rows, stamps, strict=True) if row[3] == State.LOCKED and at > began + 25)
        return len(rates) > 120

    wait_for(settled)
    assert inlet.info().get_channel_labels() == ["heart.order", "heart.rate", "heart.quality", "heart.state"]
    np.testing.assert_allclose(rates, 96, atol=4)
