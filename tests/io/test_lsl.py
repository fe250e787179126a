import signal
from contextlib import closing

import numpy as np
import pylsl
import pytest

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.lsl.publisher import LslPublisher
from streamwsf.io.lsl.rate import RateProbe
from streamwsf.io.lsl.source import LslSource

# 20 MB, which is more than the kernel buffers for a consumer that has stopped.
FLOOD = """
import sys, numpy
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.lsl.publisher import LslPublisher
layout, publisher = Layout.checked(1000, [""] * 256, [""] * 256), LslPublisher()
publisher.send(sys.argv[1], "raw", Chunk.empty(layout))
input()
numbers = numpy.arange(20_000.0)
publisher.send(sys.argv[1], "raw", Chunk(layout, numpy.repeat(numbers[:, None], 256, axis=1), 1 + numbers / 1000))
input()
publisher.close()
"""
CONSUMER = """
import sys, pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1], timeout=30)[0])
inlet.open_stream(30)
print("open", flush=True)
input()
"""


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


def test_packets_that_share_a_jittered_stamp_tell_the_rate_and_frozen_stamps_are_refused():
    layout, probe, rng = Layout(0.0, ("II",), ("",)), RateProbe(None), np.random.default_rng(0)
    packets = (Chunk(layout, np.ones((13, 1)), np.full(13, i / 10 + rng.uniform(0, 0.03))) for i in range(40))
    assert next(filter(None, map(probe.add, packets))).layout.fs == pytest.approx(130, rel=0.01)
    with pytest.raises(InputError, match="--fs"):
        RateProbe(None).add(Chunk(layout, np.ones((200_000, 1)), np.ones(200_000)))


def test_a_stalled_consumer_neither_holds_up_another_nor_the_exit(name, python, lsl_inlet):
    service = python("-c", FLOOD, name)
    stalled = python("-c", CONSUMER, name)
    inlet = lsl_inlet(name)
    assert stalled.stdout.readline() == "open\n"
    stalled.send_signal(signal.SIGSTOP)
    print(file=service.stdin, flush=True)
    assert inlet.pull_chunk(30, 20_000, as_numpy=True)[0][:, 0].tolist() == list(range(20_000))
    service.communicate("\n", timeout=30)
    assert service.returncode == 0


def test_an_outlet_describes_its_channels_and_keeps_the_stamps_that_liblsl_reserves(name, lsl_inlet):
    layout = Layout(100.0, ("<II>",), ("µV",), "ECG")
    with closing(LslPublisher()) as publisher:
        publisher.send(name, "denoised", Chunk.empty(layout))
        inlet = lsl_inlet(f"{name}-denoised")
        publisher.send(name, "denoised", Chunk(layout, np.ones((3, 1)), np.array([-1.0, 0.0, 1.0])))
        assert inlet.pull_chunk(30, 3)[1] == pytest.approx([-1, 0, 1], abs=1e-6)
        info = inlet.info()
    assert (info.get_channel_labels(), info.get_channel_units(), info.type()) == (["<II>"], ["uV"], "ECG")
