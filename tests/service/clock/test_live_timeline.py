"""Late, lost and repeated packets, under the ways in which devices stamp them. Each sample's value is its number."""

import numpy as np
import pytest

from streamwsf.io.chunk import Chunk, Layout, join
from streamwsf.io.events import Events
from streamwsf.service.clock.live_timeline import LiveTimeline
from streamwsf.service.clock.timeline import Timeline

FS = 250
LAYOUT = Layout(FS, ("II",), ("mV",))


def packets(style, size=25, true_fs=FS, seconds=40, seed=0):
    rng = np.random.default_rng(seed)
    for start in range(0, seconds * FS, size):
        numbers = np.arange(start, start + size)
        sent = 1000 + numbers[-1] / true_fs
        back = (numbers - numbers[-1]) / FS
        times = {
            "exact": 1000 + numbers / true_fs,
            "prompt": sent + back + rng.uniform(0, 3e-4),
            "jittered": sent + back + rng.uniform(0, 0.03),
            "heavy": sent + back + rng.uniform(0, 0.1),
            "tailed": sent + back + rng.exponential(0.015),
            "bursts": np.ceil(sent / 0.3) * 0.3 + back + rng.uniform(0, 0.002),
            "arrival": sent + 0 * back + rng.uniform(0, 0.01),
        }[style]
        yield Chunk(LAYOUT, numbers[:, None].astype(float), times)


def mend(chunks, kind=LiveTimeline):
    events = Events("bed")
    timeline = kind(FS, events)
    runs = [run for chunk in chunks for run in timeline.mend(chunk)] + list(timeline.release())
    return join([run for run in runs if run is not None]), events.counts, timeline.pace


STYLES = ["exact", "prompt", "jittered", "heavy", "tailed", "bursts", "arrival"]


@pytest.mark.parametrize("true_fs", [FS, 242, 258])
@pytest.mark.parametrize("style", STYLES)
def test_jitter_and_a_wrong_rate_are_no_gaps_and_the_rate_is_measured(style, true_fs):
    sent = list(packets(style, true_fs=true_fs))
    got, counts, pace = mend(sent)
    np.testing.assert_array_equal(got.times, join(sent).times)
    assert counts == ({} if true_fs == FS else {"rate_corrected": 1})
    assert pace * FS == pytest.approx(true_fs, rel=0.004)


@pytest.mark.parametrize("merged", [1, 7])
@pytest.mark.parametrize(
    ("style", "size"),
    [("exact", 1), ("prompt", 12), ("jittered", 12), ("jittered", 25), ("tailed", 25), ("arrival", 12)],
)
def test_a_dropped_packet_is_a_gap_where_it_was_dropped(style, size, merged):
    sent = list(packets(style, size, seconds=20))
    first = int(sent.pop(len(sent) // 2).samples[0, 0])
    got, counts, _ = mend(join(sent[i : i + merged]) for i in range(0, len(sent), merged))
    missing = np.flatnonzero(np.isnan(got.samples))
    assert counts == {"gap": 1}
    assert missing[0] == first
    assert len(missing) == size
    np.testing.assert_array_equal(np.delete(got.samples, missing), join(sent).samples[:, 0])


def test_a_backlog_that_is_stamped_as_it_arrives_is_no_gap():
    sent = list(packets("prompt"))
    for i in range(100, 160):  # The link stops for 3 s, then carries twice the usual load.
        sent[i] = Chunk(LAYOUT, sent[i].samples, sent[i].times + 0.05 * (160 - i))
    got, counts, _ = mend(sent)
    assert (len(got), counts) == (40 * FS, {})


@pytest.mark.parametrize("merged", [1, 7])
@pytest.mark.parametrize(("style", "later_s"), [("exact", 0), ("jittered", 0), ("arrival", 0.001), ("prompt", 0.003)])
def test_a_repeated_packet_is_played_once(style, later_s, merged):
    sent = list(packets(style, seconds=20))
    sent.insert(101, Chunk(LAYOUT, sent[100].samples, sent[100].times + later_s))
    got, counts, _ = mend(join(sent[i : i + merged]) for i in range(0, len(sent), merged))
    np.testing.assert_array_equal(got.samples[:, 0], np.arange(20 * FS))
    assert counts == {"repeated": 1}


@pytest.mark.parametrize("style", STYLES)
def test_a_flat_line_is_not_taken_for_repeats(style):
    got, counts, _ = mend(Chunk(LAYOUT, 0 * chunk.samples, chunk.times) for chunk in packets(style, seconds=10))
    assert (len(got), counts) == (10 * FS, {})


def test_samples_on_time_are_not_held():
    timeline = LiveTimeline(FS, Events("bed"))
    assert all(sum(map(len, timeline.mend(chunk))) == len(chunk) for chunk in packets("prompt"))


def test_stamps_in_milliseconds_allocate_nothing():
    good, bad = list(packets("exact", seconds=1))[:2]
    got, counts, _ = mend([good, Chunk(LAYOUT, bad.samples, bad.times * 1000)])
    assert (len(got), counts) == (len(good), {"malformed": 1})


def test_one_missing_row_of_a_file_is_a_gap():
    whole = join(list(packets("exact", seconds=1)))
    got, counts, _ = mend([whole[:3], whole[4:]], Timeline)
    assert (np.flatnonzero(np.isnan(got.samples)).tolist(), counts) == ([3], {"gap": 1})
    np.testing.assert_allclose(got.times, whole.times, rtol=0, atol=1e-9)


def test_a_packet_dropped_from_a_burst_is_a_gap_within_that_burst():
    sent = list(packets("bursts", seconds=20))
    first = sent.pop(150).samples[0, 0]
    got, counts, _ = mend(sent)
    missing = np.flatnonzero(np.isnan(got.samples))
    assert (counts, len(missing)) == ({"gap": 1}, 25)
    assert abs(missing[0] - first) <= 0.3 * FS
