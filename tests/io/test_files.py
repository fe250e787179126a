import sys

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.errors import InputError
from streamwsf.io.files import read_file


def read(path, fs=None):
    chunks = list(read_file(path, fs))
    return chunks[0].layout, np.concatenate([c.samples for c in chunks]), np.concatenate([c.times for c in chunks])


@pytest.fixture(scope="module")
def csv(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "signal.csv"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def record(tmp_path):
    signal = np.random.default_rng(0).integers(-2000, 2000, (40_000, 2)) / 200
    signal[5, 0] = np.nan
    scale = {"fmt": ["16"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2}
    wfdb.wrsamp("rec", 128.5, ["mV", "NU"], ["II", "PLETH"], signal, write_dir=str(tmp_path), **scale)
    return signal


@pytest.mark.parametrize("file", ["rec", "rec.hea", "rec.dat"])
def test_a_wfdb_record_is_read_in_physical_units(record, tmp_path, file):
    layout, samples, times = read(tmp_path / file)
    assert (layout.fs, layout.channels, layout.units) == (128.5, ("II", "PLETH"), ("mV", "NU"))
    np.testing.assert_array_equal(samples, record)
    np.testing.assert_allclose(times, np.arange(len(record)) / 128.5)


@pytest.mark.usefixtures("record")
@pytest.mark.parametrize("file", ["rec.hea", "rec.dat"])
def test_a_damaged_wfdb_record_is_refused(tmp_path, file):
    (tmp_path / file).write_bytes(b"?" * 100)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "rec")


@pytest.mark.usefixtures("record")
def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(InputError, match=r"pip install '\.\[wfdb\]'"):
        read(tmp_path / "rec")


def test_the_header_gives_labels_and_units_and_an_empty_cell_is_a_gap(csv):
    layout, samples, times = read(csv("\ufeffTime [s], II (mV),PLETH\r\n5,1,2\r\n5.01,,4\r\n5.02,5,6\r\n\r\n"))
    assert (layout.fs, layout.channels, layout.units) == (100, ("II", "PLETH"), ("mV", ""))
    np.testing.assert_array_equal(samples, [[1, 2], [np.nan, 4], [5, 6]])
    np.testing.assert_allclose(times, [0, 0.01, 0.02])


def test_bare_values_keep_their_first_row_and_their_empty_lines(csv):
    layout, samples, times = read(csv("1\n\n3\n"), fs=50)
    assert layout.channels == ("ch0",)
    np.testing.assert_array_equal(samples[:, 0], [1, np.nan, 3])
    np.testing.assert_allclose(times, [0, 0.02, 0.04])


@pytest.mark.parametrize(("fs", "decimals"), [(125, 2), (360, 3), (51.2, 4)])
def test_neither_rounding_nor_a_gap_moves_the_rate(csv, fs, decimals):
    kept = np.delete(np.arange(6000), np.s_[700:1000])
    layout, samples, _ = read(csv("time,x\n" + "".join(f"{i / fs:.{decimals}f},{i}\n" for i in kept)))
    assert layout.fs == pytest.approx(fs, rel=1e-5)
    np.testing.assert_array_equal(samples[:, 0], kept)


def test_a_physionet_export_has_its_true_rate(shared):
    layout, _, _ = read(shared / "data/files/bidmc_01_Signals.csv")
    assert (layout.fs, layout.channels) == (125, ("RESP", "PLETH", "V", "AVR", "II"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no samples"),
        ("time,x\n", "no samples"),
        ("x\n1\n", "--fs"),
        ("time,x\n0,1\n", "--fs"),
        ("time,x\n0,1\n4,1\n8,1\n", "--fs"),
        ("time (ms),x\n0,1\n0.5,1\n", "--fs"),
        ("time,x\n0,1\n0.1,oops\n", "line 3: 'oops'"),
        ("time,x\n0,1\n0.1\n", "line 3: 1 cells"),
        ("time,x\n1,1\n0,1\n", "line 3: the time"),
        pytest.param("1," * 40_000, "line over", id="long line"),
    ],
)
def test_unusable_text_is_refused_with_its_cause(csv, content, cause):
    with pytest.raises(InputError, match=cause):
        read(csv(content))


def test_a_wrong_path_is_refused_with_its_cause(tmp_path):
    (tmp_path / "a.png").touch()
    for file, cause in [("absent.csv", "no file"), (".", "folder"), ("a.png", "known kind")]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path / file)


@given(st.binary() | st.text('01.,-e\n\r" x').map("time,x\n0,1\n".__add__), st.sampled_from([None, 100.0]))
def test_any_text_is_read_or_refused(csv, content, fs):
    try:
        layout, samples, times = read(csv(content), fs)
    except InputError:
        return
    assert samples.shape == (len(times), len(layout.channels))
    assert (np.diff(times) >= 0).all()
