import numpy as np
import wfdb

from streamwsf.io.beats import BEATS, HEART_CHANNEL
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.writers.beats import writing_beats


def test_beats_of_one_sample_are_in_the_order_of_their_channels_however_they_come(tmp_path):
    pieces = [[(0.998, HEART_CHANNEL), (0.999, 1)], [], [(1.002, 0), (2.0, HEART_CHANNEL), (2.0, 1)]]
    with writing_beats(tmp_path / "a.qrs") as write:
        for piece in pieces:
            rows = np.reshape([[channel, 1, 1, 1] for _, channel in piece], (-1, 4))
            write(Layout(100.0, ("I", "II"), ("", "")), Chunk(BEATS, rows, np.array([time for time, _ in piece])))
    marks = wfdb.rdann(str(tmp_path / "a"), "qrs")
    assert (marks.sample.tolist(), marks.chan.tolist()) == ([100, 100, 100, 200, 200], [0, 1, 255, 1, 255])
