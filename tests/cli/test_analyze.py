import csv
import json
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from streamwsf.cli import main

LABEL = r"=$\bad$"


@pytest.fixture(autouse=True)
def _recording(tmp_path, monkeypatch):
    """Three harmonics at 75 a minute. The rows from 20 to 21 s are missing."""
    monkeypatch.chdir(tmp_path)
    t = np.arange(2000) / 50
    x = sum(np.cos(2.5 * np.pi * k * t) / k for k in (1, 2, 3)) + 0.1 * np.random.default_rng(0).standard_normal(2000)
    rows = np.column_stack([t, x])[(t < 20) | (t >= 21)]
    np.savetxt("in.csv", rows, delimiter=",", header=f"time,{LABEL}", comments="")


def test_the_summary_and_every_output(tmp_path, capsys):
    flags = "--band-hz 0.5 3 --criterion wang --start 2 --seconds 30 --json a.json --csv a.csv --plot a.png"
    assert main(["analyze", "in.csv", *flags.split()]) == 0
    assert "75.0 per minute, order 3 of" in capsys.readouterr().out
    saved = json.loads((tmp_path / "a.json").read_text())
    assert [saved[key] for key in ("version", "channel", "orders", "start_s", "samples")] == [1, LABEL, [3], 2, 1500]
    assert np.hypot(*np.transpose(saved["components"][0]["coefficients"])) == pytest.approx([1, 0.5, 0.33], abs=0.03)
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header[:3] == ["time", f"'{LABEL}.raw", f"'{LABEL}.denoised"]
    assert sum(row[2] == "" for row in rows) == 50
    assert np.std([float(row[1]) - float(row[2]) for row in rows if row[2]]) == pytest.approx(0.1, abs=0.02)
    assert imread("a.png").std() > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--profile"),
        ("--profile eeg", "Choose one of"),
        ("--band-hz 0.5 3 --channel V9", "no channel"),
        ("--band-hz 0.5 3 --start 99", "earlier --start"),
        ("--band-hz 0.5 3 --seconds 2", "too short"),
        ("--band-hz 0.5 3 --order 2 --order 3", "each component"),
        ("--band-hz 0.5 3 --csv ./in.csv", "is the recording"),
        ("--band-hz 0.5 3 --json link", "is the recording"),
        ("--band-hz 0.5 3 --csv out --json out", "two outputs"),
        ("--band-hz 0.5 3 --csv absent/out.csv", "folder that exists"),
        ("--band-hz 0.5 3 --plot out.doc", ".png"),
    ],
)
def test_a_mistake_is_explained_and_the_input_stays(flags, cause, tmp_path, capsys):
    (tmp_path / "link").symlink_to("in.csv")
    before = (tmp_path / "in.csv").read_bytes()
    assert main(["analyze", "in.csv", *flags.split()]) == 1
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert (tmp_path / "in.csv").read_bytes() == before


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["analyze", "in.csv", "--plot", "a.png"]) == 1
    assert "pip install '.[plot]'" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--profile PPG", "--channel 0:Ppg"])
def test_a_profile_may_be_in_any_case(tmp_path, flags):
    assert main(["analyze", "in.csv", "--seconds", "20", "--json", "a.json", *flags.split()]) == 0
    assert json.loads((tmp_path / "a.json").read_text())["profile"] == "ppg"
