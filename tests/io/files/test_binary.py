import datetime
import gzip
import sys
import tracemalloc

import edfio
import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk, Layout
from streamwsf.io.files import read_file
from streamwsf.io.files.rates import at_one_rate
from streamwsf.io.writers.edf import write_edf

NAN = np.nan


def write_record(folder, name, labels, signal):
    scale = {"fmt": ["16"] * len(labels), "adc_gain": [200] * len(labels), "baseline": [0] * len(labels)}
    wfdb.wrsamp(name, 128.5, ["mV"] * len(labels), labels, signal, write_dir=str(folder), **scale)


@pytest.fixture
def record(tmp_path):
    signal = np.random.default_rng(0).integers(-2000, 2000, (70_000, 2)) / 200
    signal[5, 0] = NAN
    write_record(tmp_path, "rec", ["II", "PLETH"], signal)
    return signal


@pytest.mark.parametrize("file", ["rec", "rec.hea", "rec.dat"])
def test_a_wfdb_record_is_read_in_physical_units(read, record, tmp_path, file):
    layout, samples, times = read(tmp_path / file)
    assert (layout.fs, layout.channels, layout.units) == (128.5, ("II", "PLETH"), ("mV", "mV"))
    np.testing.assert_array_equal(samples, record)
    np.testing.assert_allclose(times, np.arange(len(record)) / 128.5)


@pytest.mark.usefixtures("record")
@pytest.mark.parametrize("file", ["rec.hea", "rec.dat"])
def test_a_damaged_wfdb_record_is_refused_at_once(tmp_path, file):
    (tmp_path / file).write_bytes(b"?" * 270_000 if file == "rec.dat" else b"?")
    with pytest.raises(InputError, match="damaged"):
        next(read_file(tmp_path / "rec"))


@pytest.mark.usefixtures("record")
def test_a_missing_extra_is_named(read, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(InputError, match=r"pip install '\.\[wfdb\]'"):
        read(tmp_path / "rec")


def test_wfdb_segments_join_by_label(read, tmp_path):
    write_record(tmp_path, "a", ["II", "PLETH"], np.tile([1.0, 2], (3, 1)))
    write_record(tmp_path, "b", ["PLETH"], np.full((2, 1), 3.0))
    (tmp_path / "l.hea").write_text("l 2 128.5 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 PLETH\n")
    (tmp_path / "m.hea").write_text("m/6 2 128.5 1008\nl 0\na 3\n~ 1\nb 2\n~ 1000\nb 2\n")
    _, samples, times = read(tmp_path / "m")
    np.testing.assert_array_equal(samples, [[1, 2]] * 3 + [[NAN, NAN]] + [[NAN, 3]] * 4)
    np.testing.assert_allclose(times * 128.5, [0, 1, 2, 3, 4, 5, 1006, 1007])


def test_a_leading_wfdb_gap_keeps_its_time(read, tmp_path):
    write_record(tmp_path, "a", ["II"], np.ones((3, 1)))
    (tmp_path / "m.hea").write_text("m/2 1 128.5 1288 14:07:01.5 05/03/2024\n~ 1285\na 3\n")
    layout, _, times = read(tmp_path / "m")
    assert (times[0], str(layout.start)) == (10, "2024-03-05T14:07:01.500000")


@pytest.mark.parametrize("length", ["", " 0", " 0 10:00:00"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_wfdb_header_with_no_length_and_with_microvolts(read, tmp_path, length, encoding):
    np.arange(900, dtype="<i2").tofile(tmp_path / "m.dat")
    header = f"m 1 250{length}\nm.dat 16 2/µV 16 0 0 0 0 Dérivation I\n"
    (tmp_path / "m.hea").write_text(header, encoding)
    layout, samples, _ = read(tmp_path / "m")
    assert (layout.fs, layout.channels, layout.units) == (250, ("Dérivation I",), ("µV",))
    np.testing.assert_array_equal(samples[:, 0], np.arange(900) / 2)


def test_a_file_that_the_header_beside_it_does_not_list_is_read_as_itself(read, tmp_path):
    write_record(tmp_path, "rec", ["II"], np.ones((3, 1)))
    savemat(tmp_path / "rec.mat", {"ppg": [7.0, 8], "fs": 50})
    layout, samples, _ = read(tmp_path / "rec.mat")
    assert (layout.fs, samples.tolist()) == (50, [[7], [8]])


@pytest.mark.parametrize(("tail", "stated", "warned"), [(b"", 1, True), (bytes(99), 1, True), (bytes(99), 10, False)])
def test_a_stale_edf_record_count_hides_no_record(read, tmp_path, caplog, tail, stated, warned):
    data = edfio.Edf([edfio.EdfSignal(np.arange(100.0), 10)]).to_bytes()
    (tmp_path / "a.edf").write_bytes(data[:236] + b"%-8d" % stated + data[244:] + tail)
    np.testing.assert_allclose(read(tmp_path / "a.edf")[1][:, 0], np.arange(100), atol=0.01)
    assert ("states 1 data records but holds 10" in caplog.text) == warned


def test_an_edf_header_gives_its_start_and_a_unit_in_utf8(read, tmp_path):
    signal = edfio.EdfSignal(np.arange(100.0), 10, physical_dimension="xxV")
    edf = edfio.Edf([signal], recording=edfio.Recording(startdate=datetime.date(2024, 3, 5)))
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(edf.to_bytes().replace(b"xxV", "µV".encode())))
    layout = read(tmp_path / "a.edf.gz")[0]
    assert (layout.units, str(layout.start)) == (("µV",), "2024-03-05T00:00:00.000000")


def test_matlab_names_what_it_leaves_out(read, tmp_path, caplog):
    trials = np.array([np.ones(5), np.ones(6)], dtype=object)
    savemat(
        tmp_path / "a.mat", {"ecg": np.ones(9), "fs": 9, "trials": trials, "cube": np.ones((2, 2, 2)), "z": [1j, 2]}
    )
    assert read(tmp_path / "a.mat")[0].channels == ("ecg",)
    assert "left out trials (a cell or struct array), cube (3 dimensions), z (complex)" in caplog.text


@pytest.mark.parametrize("file", ["m.hea", "m.edf", "m.bdf"])
def test_a_requested_channel_comes_at_its_own_rate(read, tmp_path, file):
    fast, slow = np.arange(400) % 11, np.arange(100) % 7
    if file == "m.hea":
        np.column_stack([fast.reshape(-1, 4), slow]).astype("<i2").tofile(tmp_path / "m.dat")
        (tmp_path / file).write_text("m 2 50 100\nm.dat 16x4 1/mV 16 0 0 0 0 II\nm.dat 16 1/NU 16 0 0 0 0 RESP\n")
    else:
        whole, one = (edfio.Edf, edfio.EdfSignal) if file == "m.edf" else (edfio.Bdf, edfio.BdfSignal)
        scale = {"physical_range": (-99, 99), "digital_range": (-99, 99)}
        signals = [one(fast * 1.0, 200, label="II", **scale), one(slow * 1.0, 50, label="RESP", **scale)]
        whole(signals).write(tmp_path / file)
    layout, samples, _ = read(tmp_path / file, channels=["resp:generic"])
    assert (layout.fs, layout.channels) == (50, ("II", "RESP"))
    np.testing.assert_array_equal(samples, np.column_stack([np.full(100, NAN), slow]))
    layout, samples, _ = read(tmp_path / file, channels=["0", "1"])
    assert layout.fs == 200
    np.testing.assert_array_equal(samples[:, 0], fast)
    np.testing.assert_array_equal(samples[::4, 1], slow)


def test_a_faster_rate_keeps_every_peak_and_adds_none():
    def peaks(x):
        return x[1:-1][(x[1:-1] > x[:-2]) & (x[1:-1] > x[2:])]

    slow = np.random.default_rng(0).normal(size=300)
    tables = at_one_rate(([piece] for piece in np.split(slow, 20)), [3], 7)
    np.testing.assert_array_equal(peaks(np.concatenate(list(tables))[:, 0]), peaks(slow))


def test_our_edf_opens_with_its_gaps_and_without_its_padding(read, tmp_path):
    values = np.random.default_rng(0).normal(size=(50_123, 2))
    values[100:40_000, 0] = values[-1] = NAN
    layout = Layout(360.0, ("II.raw", "V.raw"), ("mV", "mV"))
    write_edf(tmp_path / "a.edf", [Chunk(layout, values, np.arange(len(values)) / 360)])
    found, samples, _ = read(tmp_path / "a.edf")
    assert (found.fs, found.channels) == (360, layout.channels)
    np.testing.assert_allclose(samples, values, atol=1e-3)


def test_edf_discontinuities_are_gaps_and_a_cut_record_is_left_out(read, tmp_path, caplog):
    signal = edfio.EdfSignal(np.arange(40.0), 10, label="II")
    data = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(0, None, "x")]).to_bytes()
    data = data.replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+7\x14\x14")
    (tmp_path / "a.edf").write_bytes(data[:-5])
    _, samples, times = read(tmp_path / "a.edf")
    np.testing.assert_allclose(samples[:, 0], np.arange(30), atol=1e-3)
    np.testing.assert_allclose(times * 10, np.r_[0:20, 70:80])
    assert "cut short" in caplog.text


def test_npy_lies_either_way_and_is_never_unpickled(read, tmp_path):
    values = np.arange(80_000).reshape(-1, 2)
    for array in (values, values.T):
        np.save(tmp_path / "a.npy", array)
        np.testing.assert_array_equal(read(tmp_path / "a.npy", 100)[1], values)
    with pytest.raises(InputError, match="--fs"):
        read(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="plain numbers"):
        read(tmp_path / "a.npy", 100)


def test_matlab_variables_bring_their_own_rates(read, tmp_path):
    path, x = tmp_path / "a.mat", np.arange(50.0)
    savemat(path, {"ecg": x, "fs_ecg": 500, "ppg": {"v": x[:10], "fs": 100}, "note": "text"})
    with pytest.raises(InputError, match=r"--channel.*'ecg', 'ppg\.v'"):
        read(path)
    assert read(path, channels=["ecg"])[0].fs == 500
    layout, samples, _ = read(path, channels=["1"])
    assert layout.fs == 100
    np.testing.assert_array_equal(samples[:, 1], x[:10])
    savemat(path, {"t": x / 360, "val": [x, -x]})
    layout, samples, _ = read(path)
    assert (layout.fs, layout.channels) == (360, ("val/0", "val/1"))
    np.testing.assert_array_equal(samples[:, 1], -x)


@pytest.mark.parametrize("suffix", ["edf", "bdf", "xdf", "mat", "npy", "hea"])
@pytest.mark.parametrize(("content", "cause"), [(b"", "no samples"), (b"0   nonsense" * 30, "damaged")])
def test_empty_and_damaged_files_get_a_plain_answer(read, tmp_path, suffix, content, cause):
    (tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / f"a.{suffix}", 100)


@pytest.mark.parametrize("suffix", ["edf", "hea", "csv"])
def test_memory_does_not_grow_with_the_recording(tmp_path, suffix):
    def peak_bytes(count):
        path = tmp_path / f"a.{suffix}"
        if suffix == "edf":
            edfio.Edf([edfio.EdfSignal(np.arange(count) % 9.0, 1000)]).write(path)
        elif suffix == "hea":
            write_record(tmp_path, "a", ["II"], np.zeros((count, 1)))
        else:
            path.write_text("time (ms),II\n" + "".join(f"{4 * i},1\n" for i in range(count)))
        tracemalloc.start()
        try:
            assert sum(map(len, read_file(path))) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = 50_000 if suffix == "csv" else 400_000
    assert peak_bytes(3 * short) < peak_bytes(short) + 4 * short


@pytest.mark.parametrize(
    ("file", "fs", "rows"),
    [
        ("OpenBCI_GUI-v6_first20s.txt", 250, 5000),
        ("Polar_Sense_PPG.txt", 54.749, 10_000),
        ("SampleECG.txt", 1000, 22_350),
        ("a103l.mat", 250, 82_500),
        ("bidmc_01_Signals.csv", 125, 60_001),
        ("biosppy_ecg.txt", 1000, 15_000),
        ("empty_streams.xdf", 1, 10),
        ("heartpy_2.csv", 116.988, 15_000),
        ("minimal.xdf", 10, 9),
        ("short_psg.bdf", 100, 30_000),
        ("short_psg.edf", 100, 30_000),
        ("v102s.hea", 250, 75_000),
    ],
)
def test_public_files_have_their_true_rates(read, shared, file, fs, rows):
    layout, _, times = read(shared / "data/files" / file)
    assert layout.fs == pytest.approx(fs, abs=1e-3)
    np.testing.assert_allclose(times, np.arange(rows) / layout.fs)
