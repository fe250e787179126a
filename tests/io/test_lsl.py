from contextlib import closing

import numpy as np
import pylsl
import pytest

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.lsl.publisher import LslPublisher
from streamwsf.io.lsl.source import LslSource


def outlet(name, fs=100, kind="int16", source_id="device"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "ECG", 2, fs, kind, source_id))


def test_a_stream_may_start_late_and_come_back_at_another_rate(name, wait_for):
    name, events = f"{name} o'clock", Events(name)
    with closing(LslSource(name, None, events)) as source:
        wait_for(lambda: source.read() is None and events.counts["waiting"] > 0)
        for fs in (100, 250):
            device = outlet(name, fs)
            assert wait_for(source.read).layout == Layout(fs, ("ch0", "ch1"), ("", ""), "ECG")
            device.push_sample([fs, -3], 12.5)
            chunk = wait_for(source.read)
            assert chunk.samples.tolist() == [[fs, -3]]
            assert chunk.times == pytest.approx([12.5], abs=1e-3)
            del device
    assert events.counts["disconnected"] == 1


def test_of_two_streams_with_one_name_neither_is_guessed(name, wait_for, caplog):
    devices = [outlet(name, fs, source_id=f"{name}-{fs}") for fs in (100, 250)]
    with (
        closing(LslSource(name, None, Events(name))) as by_name,
        closing(LslSource(f"{name}-250", None, Events(name))) as by_id,
    ):
        assert by_name.read() is None
        assert wait_for(by_id.read).layout.fs == 250
        wait_for(lambda: by_name.read() is None and "lsl:SOURCE_ID" in caplog.text)
    assert f"{name}-100" in caplog.text
    assert not devices[0].have_consumers()


@pytest.mark.parametrize(("options", "cause"), [({"kind": "string"}, "carries text"), ({"fs": 0}, "--fs")])
def test_a_stream_that_is_no_regular_signal_is_refused_by_name(name, wait_for, options, cause):
    _device = outlet(name, **options)
    with closing(LslSource(name, None, Events(name))) as source, pytest.raises(InputError, match=f"{name}.*{cause}"):
        wait_for(source.read)


def test_an_outlet_describes_its_channels_and_keeps_the_stamps_that_liblsl_reserves(name, lsl_inlet):
    layout = Layout(100.0, ("<II>",), ("µV",), "ECG")
    with closing(LslPublisher()) as publisher:
        publisher.send(name, "denoised", Chunk.empty(layout))
        inlet = lsl_inlet(f"{name}-denoised")
        publisher.send(name, "denoised", Chunk(layout, np.ones((3, 1)), np.array([-1.0, 0.0, 1.0])))
        assert inlet.pull_chunk(30, 3)[1] == pytest.approx([-1, 0, 1], abs=1e-6)
        info = inlet.info()
    assert (info.get_channel_labels(), info.get_channel_units(), info.type()) == (["<II>"], ["µV"], "ECG")
