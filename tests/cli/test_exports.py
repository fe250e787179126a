"""The exports in ../shared/cases, through `denoise`."""

import csv

import numpy as np
import pytest

from streamwsf.cli import main
from streamwsf.io.chunk import join
from streamwsf.io.files import read_file

pytestmark = pytest.mark.usefixtures("compiled")
BIOPAC = ("commas.txt", "export.mat", "millisec.txt", "no_time.txt", "with_time.txt")


@pytest.fixture
def denoise(shared, tmp_path):
    def run(line, *more):
        file, *flags = line.split()
        status = main(["denoise", str(shared / "cases" / file), *flags, *more, "-o", str(tmp_path / "out.csv")])
        return None if status else join(list(read_file(tmp_path / "out.csv")))

    return run


@pytest.mark.parametrize(
    ("line", "labels", "fs", "count", "per_minute"),
    [
        ("scanner-ticks-read-as-ms/scan_PULS.log --profile ppg", ["PULS"], 200, 3000, 60),
        ("packet-number-taken-as-time/board.csv --fs 100 --channel 0:ppg", ["ch0"], 100, 1800, 72),
        ("packet-fields-denoised/band_PG.csv --profile ppg", ["PG"], 25, 1250, 72),
        ("rows-with-extra-cells/strap.csv", ["ecg"], 130, 2600, 72),
        ("labels-in-a-settings-line/chart.txt", ["ECG", "PPG"], 200, 2400, 72),
        ("labels-in-a-settings-line/two_blocks.txt", ["ECG", "PPG"], 200, 3600, 72),
        *((f"acq-export-rate-and-counts/{file}", ["ECG100C", "PPG100C"], 200, 2400, 72) for file in BIOPAC),
        ("scanner-log-inline-markers/scan.puls --fs 50", ["PULS"], 50, 3000, 72),
    ],
)
def test_each_gives_its_channels_with_no_gap_and_their_rate(denoise, line, labels, fs, count, per_minute):
    rows = denoise(line)
    assert (rows.layout.channels[::6], rows.layout.fs, len(rows)) == (tuple(f"{x}.raw" for x in labels), fs, count)
    for label in labels:
        assert np.isfinite(rows.column(f"{label}.raw")).all()
        assert np.nanmedian(rows.column(f"{label}.rate")) == pytest.approx(per_minute, abs=1)


def test_packet_numbers_are_not_taken_for_times(denoise, capsys):
    assert denoise("packet-number-taken-as-time/board.csv --profile ppg") is None
    assert "Give the rate with --fs" in capsys.readouterr().err


def test_a_second_block_is_placed(denoise):
    assert denoise("labels-in-a-settings-line/two_blocks.txt").times[1800] == pytest.approx(600)


def test_rows_with_more_cells_cost_no_interval(denoise, tmp_path):
    denoise("rows-with-extra-cells/strap.csv --beats", str(tmp_path / "beats.csv"))
    with (tmp_path / "beats.csv").open(newline="") as file:
        assert [bool(row["interval_s"]) for row in csv.DictReader(file)] == [False] + [True] * 23
