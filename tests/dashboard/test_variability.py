"""RMSSD and SDNN, against NeuroKit2 and against beats whose figures are known."""

import importlib.util
import math
import re
from pathlib import Path

import numpy as np
import pytest
import wfdb

from streamwsf.cli import main
from streamwsf.dashboard import server
from streamwsf.dashboard.board import Board
from streamwsf.dashboard.variability import Variability
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.events import Events
from streamwsf.io.writers.table import write_csv
from streamwsf.service.config import SourceConfig
from streamwsf.service.pipeline import Pipeline


def after(intervals_s, unusual=(), unsure=(), lost=()):
    """The figures after beats with these intervals."""
    variability = Variability()
    for number, (time, interval_s) in enumerate(zip(np.cumsum(intervals_s), intervals_s, strict=True)):
        if number not in lost:
            variability.add(time, interval_s, number not in unusual, 0.6 if number in unsure else 0.99)
    return variability.latest


@pytest.mark.parametrize("doubt", ["unusual", "unsure", "lost"])
def test_neither_interval_of_a_doubtful_beat_counts_nor_the_difference_across_it(doubt):
    spread = after([0.8] * 40 + [0.5, 1.2] + [0.9] * 39, **{doubt: [40]})
    assert (spread.intervals, spread.rmssd_ms) == (78, 0)
    assert spread.sdnn_ms == pytest.approx(np.std([800, 900] * 39, ddof=1))


def test_only_the_last_five_minutes_count_and_the_sums_do_not_drift():
    spread = after([*np.random.default_rng(0).uniform(0.3, 2, 20_000), *[0.7] * 429])
    assert (spread.intervals, spread.rmssd_ms, spread.sdnn_ms) == (429, 0, 0)


def test_the_figures_are_withheld_when_too_few_intervals_are_sure():
    assert after([0.8, 0.9] * 16).rmssd_ms == pytest.approx(100)
    assert math.isnan(after([0.8, 0.9] * 15 + [0.8]).rmssd_ms)
    assert math.isfinite(after([0.8] * 200, unusual=range(110, 200, 2)).sdnn_ms)
    assert math.isnan(after([0.8] * 200, unusual=range(90, 200, 2)).sdnn_ms)


@pytest.mark.parametrize("interval_s", [math.nan, math.inf, -1.0, 0.0, 1e30])
def test_an_interval_that_makes_no_sense_does_not_count(interval_s):
    variability = Variability()
    variability.add(0.0, 1.0, True, 1.0)
    assert variability.add(1.0, interval_s, True, 1.0).intervals == 0


def test_the_json_and_the_metrics_agree_with_the_manuals_example_in_neurokit(
    shared, compiled, unavailable, channels, metrics, tmp_path, monkeypatch
):
    """Seven minutes of MIT-BIH 223, in which ventricular beats break the train."""
    if importlib.util.find_spec("neurokit2") is None:
        unavailable("needs neurokit2, from the dev extra")
    x = wfdb.rdrecord(str(shared / "data/mitdb/223"), sampto=420 * 360, channels=[0]).p_signal
    signal = Chunk(Layout(360.0, ("MLII",), ("mV",)), x, np.arange(len(x)) / 360)
    monkeypatch.chdir(tmp_path)
    write_csv(Path("ecg.csv"), [signal])
    assert main(["denoise", "ecg.csv", "--fs", "360", "-o", "clean.csv", "--beats", "beats.csv"]) == 0

    class Source:
        chunks = (signal[start : start + 3600] for start in range(0, len(x), 3600))

        def read(self):
            return next(self.chunks, None)

    board = Board(lambda: 0.0)
    pipeline = Pipeline(SourceConfig("ecg.csv", "bed"), Source(), Events("bed"), [board])
    while pipeline.step(0.0):
        pass
    # The file has the beats of the last moments too, which the engine still holds.
    header, *lines = Path("beats.csv").read_text().splitlines()
    Path("beats.csv").write_text("\n".join([header, *lines[: board.streams["bed"].histories["beats"].count]]))

    manual = (Path(__file__).parents[2] / "docs/dashboard.md").read_text()
    (example,) = (code for code in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if "neurokit2" in code)
    exec(example, found := {})
    assert 100 < len(found["nn"]) < (found["beats"].time > found["nn"].time.min()).sum() - 10
    with server.serving(board, "0") as url:
        values, scraped = channels(url)["bed", "MLII"], metrics(url)
        for name in ("rmssd", "sdnn"):
            expected_ms = found["hrv"][f"HRV_{name.upper()}"][0]
            assert values[f"{name}_ms"] == pytest.approx(expected_ms, rel=1e-3)
            assert scraped[f"streamwsf_{name}_seconds", "MLII", "bed"] == pytest.approx(expected_ms / 1000, rel=1e-3)
        board.clock = lambda: 2.0
        assert channels(url)["bed", "MLII"]["rmssd_ms"] is None
        assert math.isnan(metrics(url)["streamwsf_sdnn_seconds", "MLII", "bed"])
