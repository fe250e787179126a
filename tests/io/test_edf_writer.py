"""What other programs make of the EDF+ that is written."""

import edfio
import numpy as np
import pytest
from msgspec.structs import replace

from streamwsf.io.chunk import Chunk, Layout, Note, join
from streamwsf.io.clock_time import ClockTime
from streamwsf.io.files import read_file
from streamwsf.io.writers.edf import write_edf


@pytest.fixture
def written(tmp_path):
    def write(layout, values, first_s=0.0):
        write_edf(tmp_path / "a.edf", [Chunk(layout, values, first_s + np.arange(len(values)) / layout.fs)])
        return edfio.read_edf(tmp_path / "a.edf")

    return write


def test_an_uncertainty_shortens_no_other_label_and_may_be_far_smaller_than_its_trace(written):
    values = np.tile([[-1e-3, 1e-5], [1e-3, 3e-5]], (50, 1))
    edf = written(Layout(10.0, ("Lead III.denoised", "Lead III.uncertainty"), ("V", "V")), values)
    assert edf.labels == ("Lead II.denoised", "Lead II.uncertai")
    np.testing.assert_allclose(edf.signals[1].data, values[:, 1], rtol=1e-4)


def test_a_gap_reads_as_no_value_that_the_column_had(written):
    values = np.tile([[-1, 72, 0.5], [1, 73, 0.9]], (50, 1))
    values[20:30] = np.nan
    edf = written(Layout(10.0, ("II.raw", "II.rate", "II.quality"), ("mV", "1/min", "")), values)
    raw, rate, quality = (signal.data for signal in edf.signals)
    assert (raw[20:30] < -1.1).all()
    np.testing.assert_allclose(rate, np.nan_to_num(values[:, 1]), atol=2e-3)
    assert (quality[20:30] < 0).all()


@pytest.mark.parametrize(
    ("unit", "symbol"),
    [
        *((unit, "uV") for unit in ("microvolts", "Microvolt", "\xb5V", "\u03bcV", "uv", "micro volts", "µVolt")),
        ("millivolts", "mV"),
        ("volts", "V"),
        ("microsiemens", "uS"),
        ("mmHg", "mmHg"),
        ("L/min", "L/min"),
        ("millifurlongs", ""),
    ],
)
def test_units_are_written_as_their_symbols(written, unit, symbol):
    assert written(Layout(10.0, ("II.raw",), (unit,)), np.ones((10, 1))).signals[0].physical_dimension == symbol


@pytest.mark.parametrize(("fs", "leads", "notes"), [(500, 12, 0), (1000, 12, 0), (512.414, 12, 0), (360, 1, 4000)])
def test_a_data_record_stays_within_the_formats_size(written, tmp_path, fs, leads, notes):
    labels = tuple(f"V{lead}.f{field}" for lead in range(leads) for field in range(6))
    marks = tuple(Note(at / 2000, None, f"a long annotation, the number {at}") for at in range(notes))
    values = np.random.default_rng(0).normal(size=(round(2.3 * fs), len(labels)))
    edf = written(Layout(fs, labels, ("mV",) * len(labels), notes=marks), values)
    assert ((tmp_path / "a.edf").stat().st_size - edf.bytes_in_header_record) / edf.num_data_records <= 61_440
    again = join(list(read_file(tmp_path / "a.edf")))
    assert again.layout.fs == pytest.approx(fs, rel=1e-7)
    assert [note.text for note in again.layout.notes] == [note.text for note in marks]
    np.testing.assert_allclose(again.samples, values, atol=1e-3)


@pytest.mark.parametrize(("first_s", "start", "length_s"), [(10, "23:59:55", 11), (2 * 86_400 + 10, "00:00:05", 1)])
def test_a_leading_gap_moves_no_sample_on_the_clock(written, first_s, start, length_s):
    layout = replace(Layout(10.0, ("II.raw",), ("",)), start=ClockTime.parse("2024-03-05T23:59:55"))
    edf = written(layout, np.ones((10, 1)), first_s)
    assert (str(edf.starttime), edf.duration) == (start, length_s)
