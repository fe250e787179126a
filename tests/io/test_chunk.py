import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.errors import InputError
from streamwsf.io.chunk import MAX_CHANNELS, Chunk, ChunkQueue, Layout


@given(st.lists(st.sampled_from(["", " ", "a", "a_1", "a_2", "ch0", "ch1"]), min_size=1, max_size=8))
def test_every_channel_gets_a_label_of_its_own(labels):
    channels = Layout.checked(100, labels, [""] * len(labels)).channels
    assert len(set(channels)) == len(labels)
    assert all(channels)


@pytest.mark.parametrize(("fs", "width"), [(0, 1), (-1, 1), (np.nan, 1), (np.inf, 1), (1, 0), (1, MAX_CHANNELS + 1)])
def test_an_impossible_layout_is_refused(fs, width):
    with pytest.raises(InputError):
        Layout.checked(fs, [""] * width, [""] * width)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 12))))
def test_the_queue_keeps_the_order_whatever_the_chunking(steps):
    layout = Layout(1.0, ("a",), ("",))
    queue, pushed, popped = ChunkQueue(layout), 0, 0
    for push, pop in steps:
        times = np.arange(pushed, pushed + push, dtype=float)
        queue.push(Chunk(layout, -times[:, None], times))
        pushed += push
        count = min(pop, pushed - popped)
        chunk = queue.pop(count)
        assert chunk.times.tolist() == (-chunk.samples[:, 0]).tolist() == list(range(popped, popped + count))
        popped += count
        assert len(queue) == pushed - popped
