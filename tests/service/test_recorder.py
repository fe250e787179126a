import resource
import signal
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import zmq
from patients import denoise

from streamwsf.errors import InputError
from streamwsf.io import simulator
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.writers.table import write_csv
from streamwsf.service.config import SourceConfig
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.recorder import Recorder


class Script:
    def __init__(self, chunks):
        self.chunks = list(chunks)

    def read(self):
        return self.chunks.pop(0) if self.chunks else None

    def close(self):
        self.chunks = []


def beds(sinks, **chunks):
    return [Pipeline(SourceConfig(f"lsl:{name}"), Script(own), Events(name), sinks) for name, own in chunks.items()]


def play(pipelines):
    while sum(pipeline.step(0.0) for pipeline in pipelines):
        pass


def load(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="", ndmin=1)


def test_samples_still_inside_the_engines_are_on_disk_and_are_filled_in_later(tmp_path, wait_for):
    chunks, sinks, path = list(simulator.noisy_recording(1, 12)), [], tmp_path / "night.csv"
    raw, (pipeline,) = np.vstack([chunk.samples for chunk in chunks]), beds(sinks, bed=chunks)
    with closing(Recorder(path, [pipeline])) as recorder:
        sinks.append(recorder)
        play([pipeline])
        wait_for(lambda: path.exists() and path.read_bytes().count(b"\n") > len(raw))
        early = load(path)
        pipeline.end()
    np.testing.assert_allclose(early["RESP.raw"], raw[:, 2], rtol=1e-9)
    assert np.isfinite(early["ECG.denoised"][:-150]).all()
    assert np.isnan(early["RESP.denoised"][-800:]).all()
    for column, (label, profile) in enumerate([("ECG", "ecg"), ("PPG", "ppg"), ("RESP", "resp")]):
        np.testing.assert_allclose(
            load(path)[f"{label}.denoised"], denoise(raw[:, column], 250, profile).denoised, rtol=1e-8
        )


def test_each_source_and_each_change_of_channels_or_clock_gets_a_file(tmp_path):
    chunks, sinks = list(simulator.noisy_recording(1, 3)), []
    changed = Chunk(Layout(250, ("II",), ("mV",)), chunks[2].samples[:, :1], chunks[2].times)
    pipelines = beds(
        sinks,
        **{
            "a/../b": chunks,
            "c": [*chunks[:2], changed],
            "d": [*chunks, replace(chunks[0], times=chunks[0].times - 3600)],
        },
    )
    with closing(Recorder(tmp_path / "ward.csv", pipelines)) as recorder:
        sinks.append(recorder)
        play(pipelines)
        for pipeline in pipelines:
            pipeline.end()
    sizes = {path.name: (len(load(path)), len(load(path).dtype)) for path in tmp_path.iterdir()}
    assert sizes == {
        "ward-a%2F..%2Fb.csv": (750, 19),
        "ward-c.csv": (500, 19),
        "ward-c-2.csv": (250, 7),
        "ward-d.csv": (750, 19),
        "ward-d-2.csv": (250, 19),
    }


@pytest.mark.parametrize(
    ("name", "reason"), [("old.csv", "never replaces"), ("a.edf", "is CSV"), ("no/a.csv", "another place")]
)
def test_a_path_that_cannot_be_recorded_to_is_refused(tmp_path, name, reason):
    (tmp_path / "old.csv").write_text("old")
    with pytest.raises(InputError, match=reason):
        Recorder(tmp_path / name, beds([], bed=[]))
    assert (tmp_path / "old.csv").read_text() == "old"


@pytest.fixture
def recording_service(tmp_path, python, endpoint, zmq_socket, compiled):
    """Starts `run --record`, and returns the process and a function that waits for so many seconds of input."""

    def start(**options):
        write_csv(tmp_path / "in.csv", simulator.noisy_recording(1, 60))
        subscriber = zmq_socket(zmq.SUB)
        subscriber.subscribe(b"in/raw")
        subscriber.connect(endpoint)
        arguments = "run", tmp_path / "in.csv", "--zmq", endpoint, "--record", tmp_path / "out.csv"

        def hear(seconds):
            heard = 0
            while heard < 250 * seconds:
                frames = subscriber.recv_multipart()
                heard += msgspec.json.decode(frames[1])["count"]
            return np.frombuffer(frames[3])[-1]

        return python("-m", "streamwsf", *arguments, **options), hear

    return start


def test_a_killed_service_leaves_a_file_that_opens_and_lacks_at_most_a_second(tmp_path, recording_service):
    process, hear = recording_service()
    last_s = hear(2)
    process.kill()
    process.wait(30)
    table = load(tmp_path / "out.csv")
    assert table["time"][-1] > last_s - 1
    np.testing.assert_allclose(table["RESP.raw"], load(tmp_path / "in.csv")["RESP"][: len(table)])


def test_a_full_disk_stops_the_recording_and_not_the_monitoring(tmp_path, recording_service):
    process, hear = recording_service(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)))
    assert any("The recording has stopped" in line for line in process.stderr)
    hear(2)
    process.send_signal(signal.SIGTERM)
    assert process.wait(30) == 0
    assert (tmp_path / "out.csv").read_bytes().endswith(b"\n")
    assert np.isfinite(load(tmp_path / "out.csv")["RESP.raw"]).sum() > 50
