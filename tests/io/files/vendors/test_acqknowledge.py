import gzip
import struct
import sys

import numpy as np
import pytest
from scipy.io import savemat

from streamwsf.errors import InputError
from streamwsf.io.chunk import Note

VALUES = np.random.default_rng(0).integers(-999, 999, (300, 2)) / 100
HEADER = (
    "a.acq\nRecording on: 2025-02-21 11:05:38.634\n0.5 msec/sample\n2 channels\nECG - ECG100C\nmV\nDigital input\n\n"
)


def export(headings, time):
    return HEADER + headings + "".join(f"{time(at)}{a:g}\t{b:g}\t\n" for at, (a, b) in enumerate(VALUES))


@pytest.mark.parametrize("saved", [str, lambda text: text.replace("\t", ", "), lambda text: text.replace("\t", " ")])
@pytest.mark.parametrize(
    ("headings", "time"),
    [
        ("min\tCH1\tCH28\t\n\t300\t300\t\n", lambda at: f"{at / 120_000:.3g}\t"),
        ("milliSec\tCH1\tCH2\t\n\t300 samples\t300 samples\t\n", lambda at: f"{at / 2}\t"),
        ("sec\tCH1\tCH2\t\n", lambda at: f"{at / 2000}\t"),
        ("CH1\tCH2\t\n300\t300\t\n", lambda at: ""),
        ("", lambda at: ""),
        ("", lambda at: f"{at / 2}\t"),
    ],
)
def test_text_gives_its_labels_units_rate_and_start(read, csv, caplog, headings, time, saved):
    layout, samples, _ = read(csv(saved(export(headings, time))))
    assert (layout.fs, layout.channels, layout.units) == (2000, ("ECG - ECG100C", "Digital input"), ("mV", ""))
    assert str(layout.start) == "2025-02-21T11:05:38.634000"
    np.testing.assert_array_equal(samples, VALUES)
    assert not caplog.messages


def test_text_with_decimal_commas_that_is_cut_short(read, csv, caplog):
    layout, samples, _ = read(csv(export("CH1\tCH2\t\n900\t900\t\n", lambda at: "").replace(".", ",")))
    assert (layout.fs, samples.tolist()) == (2000, VALUES.tolist())
    assert "states 900 samples and holds 300" in caplog.text


def test_text_whose_header_does_not_fit_its_rows_is_refused(read, csv):
    with pytest.raises(InputError, match="lists 2 channels, but line 9 has 4"):
        read(csv(export("", lambda at: "1\t2\t")))
    with pytest.raises(InputError, match="no samples"):
        read(csv(HEADER + "sec\tCH1\tCH2\t\n"))


@pytest.mark.parametrize("width", [1, 2])
def test_a_matlab_export(read, tmp_path, width):
    labels, units = np.array(["ECG100C", "PPG"][:width]), np.array(["mV", "Volts"][:width])
    variables = {"data": VALUES[:, :width], "isi": 5.0, "isi_units": "ms", "labels": labels, "units": units}
    savemat(tmp_path / "a.mat", variables)
    layout, samples, _ = read(tmp_path / "a.mat")
    assert (layout.fs, layout.channels, layout.units) == (200, tuple(labels), tuple(units))
    np.testing.assert_array_equal(samples, VALUES[:, :width])
    savemat(tmp_path / "a.mat", variables | {"isi_units": "Hz"})
    with pytest.raises(InputError, match=r"5 'Hz'.*--fs"):
        read(tmp_path / "a.mat")


def acq(fast, slow):
    """Version 3.7 for Windows, at 1 ms a sample: integers at that rate, doubles at a quarter of it, and a marker."""
    data = struct.pack("<hiihhhd", 0, 38, 2000, 2, 0, 0, 1.0).ljust(2000, b"\0")
    for name, unit, values, divider in ((b"ECG", b"mV", fast, 1), (b"RESP", b"Volts", slow, 4)):
        data += struct.pack("<ih40s22x20siddh140xh", 252, 0, name, unit, len(values), 0.5, 1.0, 0, divider)
    frames = np.zeros(len(slow), [("first", "<i2"), ("slow", "<f8"), ("rest", "<i2", 3)])
    frames["first"], frames["slow"], frames["rest"] = fast[::4], slow, fast.reshape(-1, 4)[:, 1:]
    data += struct.pack("<6h", 4, 0, 2, 2, 8, 1) + frames.tobytes()
    return data + struct.pack("<iiihhhh", 16, 1, 500, 0, 0, 0, 3) + b"cue\0"


FAST = np.arange(200_000) % 1000
SLOW = np.arange(0.0, 200_000, 4)


@pytest.mark.parametrize(("name", "pack"), [("a.acq", bytes), ("a.acq.gz", lambda data: gzip.compress(data, 1))])
def test_a_native_file_with_two_rates(read, tmp_path, capfd, name, pack):
    (path := tmp_path / name).write_bytes(pack(acq(FAST, SLOW)))
    layout, samples, _ = read(path)
    assert (layout.fs, layout.channels, layout.units) == (1000, ("ECG", "RESP"), ("mV", "Volts"))
    assert layout.notes == (Note(0.5, None, "cue"),)
    np.testing.assert_array_equal(samples[:, 0], 0.5 * FAST + 1)
    np.testing.assert_allclose(samples[:-3, 1], np.arange(199_997))
    layout, samples, _ = read(path, channels=["RESP"])
    assert (layout.fs, layout.notes[0].onset_s) == (250, 0.5)
    np.testing.assert_array_equal(samples[:, 1], SLOW)
    assert not capfd.readouterr().err


def test_a_native_file_that_is_cut_short_damaged_or_lacks_its_library(read, tmp_path, caplog, monkeypatch):
    path, data = tmp_path / "a.acq", acq(FAST, SLOW)
    path.write_bytes(data[:600_000])
    samples = read(path)[1]
    assert len(samples) > 100_000
    np.testing.assert_array_equal(samples[:, 0], 0.5 * FAST[: len(samples)] + 1)
    assert ["cut short" in message for message in caplog.messages] == [True]
    for damaged in (data[:2100], b"time,II\n0,1\n"):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not an AcqKnowledge file"):
            read(path)
    monkeypatch.setitem(sys.modules, "bioread.reader", None)
    with pytest.raises(InputError, match=r"pip install '.\[acq\]'"):
        read(path)
