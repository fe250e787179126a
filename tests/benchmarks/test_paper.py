import importlib
import sys
from pathlib import Path

import numpy as np
import patients
import pytest
import wfdb


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    return importlib.import_module("paper")


def test_the_page_is_written(paper, tmp_path, monkeypatch):
    signals = np.column_stack([patients.breathing(250, 80), patients.ecg(patients.beat_times(70, 80), 250, 80)])
    signals += 0.02 * np.random.default_rng(0).standard_normal(signals.shape)
    wfdb.wrsamp("f", 250, ["mV"] * 2, ["RESP", "ECG"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["paper.py", "page.md", "--runs", "1", "--shapes", "1", "--fantasia", "f.hea"])
    paper.main()
    rows = [line.strip("| ").split(" | ") for line in (tmp_path / "page.md").read_text().splitlines()]
    cells = {tuple(row[:2]): row[2:] for row in rows}
    assert float(cells["all", "`refined`"][2].removesuffix(" %")) > 85
    assert cells["resp", "`paper`"][0] == "1 of 1"
    assert float(cells["ecg", "`refined`"][2].split()[0]) == pytest.approx(100, abs=5)
    at_0_db = {row[0]: float(row[1].split()[0]) for row in reversed(rows) if row[0] in ("refined", "gcv", "soft")}
    assert at_0_db["refined"] > at_0_db["gcv"] > at_0_db["soft"]


def test_friedman_stars_only_what_differs_from_gcv(paper):
    turns = np.arange(20)[None] % 2
    rows = paper.friedman({"gcv": 2 + turns, "risk": 3 - turns, "soft": 0 * turns})
    assert rows[:3] == [["gcv", "2.5"], ["risk", "2.5"], ["soft", r"1.0 \*"]]
    assert float(rows[3][1]) == pytest.approx(np.exp(-15), rel=0.1)
