import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.writers import table

NAN = np.nan


def test_the_header_gives_labels_and_units_and_an_empty_cell_is_a_gap(read, csv):
    layout, samples, times = read(csv("\ufeffTime [s], II (mV),PLETH\r\n5,1,2\r\n5.01,,4\r\n5.02,5,6\r\n\r\n"))
    assert (layout.fs, layout.channels, layout.units) == (100, ("II", "PLETH"), ("mV", ""))
    np.testing.assert_array_equal(samples, [[1, 2], [NAN, 4], [5, 6]])
    np.testing.assert_allclose(times, [0, 0.01, 0.02])


APPLE = 'Name,A\nDate of Birth,"Jan 1, 1980"\nSoftware Version,1.90\nSample Rate,{} hertz\n,\nLead,Lead I\nUnit,µV\n,\n'
OPENSIGNALS = '# {"mac": {"sensor": ["ECG"], "label": ["A2"], "column": ["nSeq", "A2"], "sampling rate": 1000}}\n'
PHYSIONET = "'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'\n'0:00.000',1,2\n'0:00.004',-,4\n'0:00.008',5,6\n"


@pytest.mark.parametrize(
    ("content", "fs", "labels", "values"),
    [
        (APPLE.format(512.5) + "-1.5\n2.25\n3\n", 512.5, ["Lead I"], [-1.5, 2.25, 3]),
        (APPLE.format('"512,5').replace("z\n", 'z"\n') + "-1,5\n2,25\n3,1\n", 512.5, ["Lead I"], [-1.5, 2.25, 3.1]),
        ("1600000000.000000\n64.000000\n-0.00\n1.5\n2\n", 64, ["ch0"], [0, 1.5, 2]),
        ("# Sampling Rate (Hz):= 1000.00\n# Labels:= ECG\n1\n\n3\n\n", 1000, ["ECG"], [1, NAN, 3]),
        (OPENSIGNALS + "# EndOfHeader\n1\t7\t\n2\t8\t\n", 1000, ["nSeq", "A2/ECG"], [1, 7, 2, 8]),
        ("%Sample Rate = 250 Hz\na, b, note\n1, 2, x\n,,\n3, 4, y\n", 250, ["a", "b"], [1, 2, NAN, NAN, 3, 4]),
        ("Sampling interval: 4 ms\nII\n1,5\n2,5\n", 250, ["II"], [1.5, 2.5]),
        ("fs=50\nII\n#N/A\n1\n#DIV/0!\n# moved\n2\n", 50, ["II"], [NAN, 1, NAN, 2]),
        (PHYSIONET, 250, ["MLII", "V5"], [1, 2, NAN, 4, 5, 6]),
        ("time,V\n0,1\n4,2\n8,3\n", 250, ["V"], [1, 2, 3]),
        ("time;x\n0;987\n0,1;1.012,5\n0,2;3\n", 10, ["x"], [987, 1012.5, 3]),
        ("time,a,b\n0,1,2\n0.1,3,4\n0.2,5,6\n0.3,7", 10, ["a", "b"], [1, 2, 3, 4, 5, 6]),
        ("time,x\n23:59:59.9,1\n00:00:00.0,2\n00:00:00.1,3\n", 10, ["x"], [1, 2, 3]),
    ],
)
def test_what_devices_write(read, csv, content, fs, labels, values):
    layout, samples, _ = read(csv(content))
    assert (layout.fs, list(layout.channels)) == (fs, labels)
    np.testing.assert_array_equal(samples.ravel(), values)


def test_bare_values_keep_their_first_row_and_their_empty_lines(read, csv):
    layout, samples, times = read(csv("1\n\n3\n"), fs=50)
    assert layout.channels == ("ch0",)
    np.testing.assert_array_equal(samples[:, 0], [1, NAN, 3])
    np.testing.assert_allclose(times, [0, 0.02, 0.04])


def test_a_recording_of_ours_opens_again_without_its_unfinished_line(read, csv):
    layout = Layout(360.0, ("=II.raw", "=II.denoised", "=II.rate"), ("",) * 3)
    values = np.column_stack([np.arange(9000) / 8, np.ones(9000), np.full(9000, NAN)])
    values[:40], values[-1, 2] = NAN, 61.25
    written = table.header(layout.channels) + table.rows(Chunk(layout, values, 86_123.4 + np.arange(9000) / 360))
    found, samples, times = read(csv(written[:-3]))
    assert (found.fs, found.channels, times[0]) == (360, layout.channels, 0)
    np.testing.assert_array_equal(samples, values[:-1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no samples"),
        ("time,x\n", "no samples"),
        ("time,V1\n", "no samples"),
        ("x\n1\n", "--fs"),
        ("time,x\n0,1\n", "--fs"),
        ("time,x\n0,1\n1,1\n2,1\n", "1 Hz in s or 1000 Hz in ms.*--fs"),
        ("# fs = 200\ntime (s),x\n0,1\n0.01,1\n0.02,1\n", "200 Hz.*100 Hz.*--fs"),
        ("Sample rate: 1,000 Hz\n1\n2\n", "1 or 1000 Hz.*--fs"),
        ("time\tx\n0\t987\n10\t1,012\n", "decimals or thousands"),
        ("time,note\n0,a\n0.1,b\n0.2,c\n", "no column of samples.*note"),
        ("Takt,250 Hz\n\n1.5\n2.5\n", "unless 'Takt,250 Hz'.*--fs"),
        ("Notch filter,50 hertz\n\n1.5\n2.5\n", "states no sample rate and"),
        (b"\x89PNG\0\0\1\2", "not text"),
        pytest.param("fs=9\nx\n" + "1\n" * 40_000 + "a" * 140_000, "line over", id="long line"),
        pytest.param("x," * 2000 + "x\n" + "1," * 2000 + "1\n", "most is 1024", id="wide"),
        pytest.param(("1," * 1100 + "1\n") * 1050, "1024 channels", id="wide either way"),
    ],
)
def test_unusable_text_is_refused_with_its_cause(read, csv, content, cause):
    with pytest.raises(InputError, match=cause):
        read(csv(content))


def test_a_wrong_path_is_refused_with_its_cause(read, tmp_path):
    (tmp_path / "a.png").touch()
    for file, cause in [("absent.csv", "no file"), (".", "folder"), ("a.png", "known kind")]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path / file)


@given(
    rows=st.lists(st.tuples(*[st.none() | st.integers(-99_999, 99_999)] * 2), min_size=3, max_size=30),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from([[], ["Ward 7, bed 2"], ["# exported 2024-01-02", ""]]),
    quote=st.sampled_from(["", '"']),
)
def test_every_spelling_of_a_table_reads_the_same(read, csv, rows, marks, end, encoding, title, quote):
    values = np.array(rows, dtype=float) / 100
    cells = [[f"{i / 50:.2f}", *(f"{v:.2f}".replace("nan", "") for v in row)] for i, row in enumerate(values)]
    lines = [
        marks[0].join(quote + cell.replace(".", marks[1]) + quote for cell in row)
        for row in [["time", "II (µV)", "PLETH"], *cells]
    ]
    layout, samples, _ = read(csv((end.join(title + lines) + end).encode(encoding)))
    assert (layout.fs, layout.channels, layout.units) == (50, ("II", "PLETH"), ("µV", ""))
    np.testing.assert_array_equal(samples, values)


TEXT = st.text('0123.,;:-e\n\n\r\t" x#')


@given(st.binary() | TEXT | TEXT.map("time,x\n0,1\n".__add__), st.sampled_from([None, 100.0]))
def test_any_text_is_read_or_refused(read, csv, content, fs):
    try:
        layout, samples, times = read(csv(content), fs)
    except InputError:
        return
    assert samples.shape == (len(times), len(layout.channels))
    assert (np.diff(times) > 0).all()
