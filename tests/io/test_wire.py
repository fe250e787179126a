import json
import struct
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.errors import InputError
from streamwsf.io import wire
from streamwsf.io.chunk import Chunk, Layout

HEADER = {"version": 1, "run": "r", "seq": 7, "fs": 360.0, "channels": ["II", "V"], "units": ["mV", "µV"], "count": 2}
SAMPLES = struct.pack("<4f", 1, 2, 3, 4)
TIMES = struct.pack("<2d", 10, 10.5)


def frames(samples=SAMPLES, times=TIMES, **changes):
    return [json.dumps(HEADER | changes).encode(), samples, times]


def test_a_message_is_laid_out_as_documented():
    chunk = Chunk(Layout(360.0, ("II", "V"), ("mV", "µV")), np.array([[1.0, 3], [2, 4]]).T, np.array([10, 10.5]))
    header, samples, times = wire.encode_samples("r", 7, chunk)
    assert (json.loads(header), samples, times) == (HEADER, SAMPLES, TIMES)


def test_a_message_is_read_and_unknown_keys_are_ignored():
    run, seq, chunk = wire.decode_samples(frames(battery=0.5))
    assert (run, seq, chunk.layout) == ("r", 7, Layout(360.0, ("II", "V"), ("mV", "µV")))
    assert (chunk.samples.tolist(), chunk.times.tolist()) == ([[1, 2], [3, 4]], [10, 10.5])


def test_a_name_cannot_add_a_level_to_the_topic():
    assert wire.topic("ward/2%2F", "raw") == b"ward%2F2%252F/raw"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (frames()[:2], "4 frames"),
        ([b'{"version": 2}', b"", b""], "version 2"),
        ([b"[", SAMPLES, TIMES], "header"),
        (frames(count=10**15), "bytes"),
        (frames(fs=0), "sample rate"),
        (frames(units=["mV"]), "units"),
        (frames(samples=SAMPLES * 2), "float32"),
        (frames(times=struct.pack("<2d", 1, np.nan)), "timestamp"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(message, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode_samples(message)


json_values = st.recursive(st.none() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=3)


@given(
    st.lists(st.binary(), max_size=4)
    | st.builds(frames, st.binary(min_size=16, max_size=16), st.binary(min_size=16, max_size=16))
    | st.dictionaries(st.sampled_from(list(HEADER)), json_values, max_size=2).map(lambda changes: frames(**changes))
)
def test_any_message_is_consistent_or_refused(message):
    try:
        chunk = wire.decode_samples(message).chunk
    except InputError:
        return
    assert chunk.samples.shape == (len(chunk.times), len(chunk.layout.channels))
    assert np.isfinite(chunk.times).all()
    assert chunk.layout.fs > 0


def test_shapes_are_strict_json():
    @dataclass
    class Shape:
        coefficients: np.ndarray
        curve: np.ndarray
        ridge_hz: float

    (frame,) = wire.encode_shapes("r", 3, {"II": Shape(np.array([1 + 2j]), np.array([np.inf, 1]), np.float64("nan"))})
    shapes = [{"coefficients": [[1, 2]], "curve": [None, 1], "ridge_hz": None}]
    assert json.loads(frame) == {"version": 1, "run": "r", "seq": 3, "channels": ["II"], "shapes": shapes}
