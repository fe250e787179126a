"""Files that are far larger than what they hold."""

import gzip
import shutil
import tempfile

import pytest

from streamwsf.errors import InputError

ROWS = b"time (s),II\n" + b"".join(b"%.2f,%d\n" % (at / 100, at % 7) for at in range(2000))


def flood(path, start, filler, mebibytes=4096):
    """A gzip file may be a series of gzip files, so that one is compressed only once."""
    path.write_bytes(gzip.compress(start) + gzip.compress(filler * (2**22 // len(filler))) * (mebibytes // 4))
    return path


@pytest.mark.parametrize("filler", [b"\n", b" ,,\r\n", b"# 1\n"])
def test_text_that_starts_with_a_flood_is_refused(read, tmp_path, filler):
    with pytest.raises(InputError, match=r"no row of samples in its first MiB|nothing but blanks or comments"):
        read(flood(tmp_path / "a.csv.gz", b"", filler))


@pytest.mark.parametrize("start", [ROWS, b"Interval=\t0.01 s\nChannelTitle=\tII\n0\t1\n"], ids=["table", "LabChart"])
def test_text_that_goes_on_with_a_flood_is_refused(read, tmp_path, start):
    with pytest.raises(InputError, match="nothing but blanks or comments"):
        read(flood(tmp_path / "a.csv.gz", start, b"\n"))


@pytest.mark.parametrize("suffix", ["edf", "xdf", "mat", "npy", "acq"])
@pytest.mark.parametrize("filler", [b"\0", b"XDF:no"])
def test_a_wrong_header_is_refused_before_the_file_is_unpacked(read, tmp_path, monkeypatch, suffix, filler):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: pytest.fail("it is being unpacked"))
    with pytest.raises(InputError, match="damaged, cut short or not"):
        read(flood(tmp_path / f"a.{suffix}.gz", b"", filler, 64))


def test_unpacking_stops_short_of_filling_the_temporary_folder(read, tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    usage = shutil.disk_usage(folder)
    used = lambda: sum(file.stat().st_size for file in folder.glob("*/*"))  # noqa: E731
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=20 * 2**20 - used()))
    with pytest.raises(InputError, match=r"does not fit in .*TMPDIR"):
        read(flood(tmp_path / "a.xdf.gz", b"XDF:\x01\x02\x01\x00", b"\0", 64))
    assert not list(folder.iterdir())
