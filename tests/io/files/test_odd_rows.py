"""A fault in one row costs that row and one warning, and the rest of the file is read."""

import numpy as np
import pytest

from streamwsf.errors import InputError

NAN = np.nan
VALUES = np.random.default_rng(0).integers(-999, 999, 12_000).astype(float)


def table(stamps, values=VALUES):
    return "time (s),x\n" + "".join(f"{t:.4f},{x:g}\n".replace("nan", "") for t, x in zip(stamps, values, strict=True))


@pytest.mark.parametrize(
    ("content", "fs", "values", "warning"),
    [
        ("1\n2\n!\n!\n5\n", 10, [1, 2, NAN, NAN, 5], "line 3: '!'"),
        ("!\n2\n3\n", 10, [NAN, 2, 3], "line 1: '!'"),
        ("ECG\nLeads off\nLeads off\n3\n4\n", 10, [NAN, NAN, 3, 4], "line 2: 'Leads off'"),
        pytest.param("!\n" * 3000 + "1\n2\n", 10, [NAN] * 3000 + [1, 2], "line 1", id="off at first"),
        ("a,b\nno finger\n1,2\n3,-4\n", 10, [NAN, NAN, 1, 2, 3, -4], "line 2: 'no finger'"),
        ("1,!\n3,4\n5,6\n7,8\n", 10, [1, NAN, 3, 4, 5, 6, 7, 8], "line 1: '!'"),
        ("a,b\n1,2\n3,4\n5\n7,8\n", 10, [1, 2, 3, 4, NAN, NAN, 7, 8], "line 4: '5'"),
        ("time,x\n0,1\n0.1,oops\n", None, [1, NAN], "line 3: 'oops'"),
        ("time,x\n0,oops\n0.1,1\n0.2,1\n0.3,1\n", None, [NAN, 1, 1, 1], "line 2: 'oops'"),
        ("time,II\n0,OFF\n0.1,OFF\n0.2,OFF\n0.3,OFF\n", None, [NAN] * 4, "line 2: 'OFF'"),
        ("time,x\n1:00:00.0,oops\n1:00:00.1,1\n1:00:00.2,1\n1:00:00.3,1\n", None, [NAN, 1, 1, 1], "line 2: 'oops'"),
        ("time,a,b\n0\n0.1,1,2\n0.2,1,2\n0.3,1,2\n", None, [1, 2] * 3, "line 2: '0'"),
        ("time,x\n0,1\n0.1,1\n0.2,1,7\n0.3,1\n0.4,1\n0.5,1\n", None, [1, 1, NAN, 1, 1, 1], "line 4: 3 cells"),
        ("time,x\n0,1\n0.1,2\ntime,x\n0.2,3\n0.3,4\n", None, [1, 2, 3, 4], "line 4: 'time'"),
        ("time,x\n0,1\n0.1,2\n0.2,3\n0.3,4\nTotal,10\n", None, [1, 2, 3, 4], "line 6: 'Total'"),
        ("time,x\n0,1\n0.1,2\n0.2,3\n0.3,4\nTotal,10\n", 10, [1, 2, 3, 4, NAN], "line 6: 'Total'"),
        ("time,x\n0,1\n,2\n0.2,3\n", None, [1, 2, 3], "have no time"),
        ("time,x\n,1\n0.1,2\n0.2,3\n", None, [1, 2, 3], "have no time"),
        ("time,x\n23:59:59.8,1\n23:59:59.9,2\n,3\n00:00:00.1,4\n", None, [1, 2, 3, 4], "have no time"),
        ("1\n2\n3\0\0\0\x004\n5\n", 10, [1, 2, NAN, 5], "line 3"),
    ],
)
def test_an_odd_row(read, csv, caplog, content, fs, values, warning):
    layout, samples, times = read(csv(content), fs)
    np.testing.assert_array_equal(samples.ravel(), values)
    np.testing.assert_allclose(times, np.arange(len(samples)) / 10)
    assert layout.fs == 10
    assert len(caplog.messages) == 1
    assert warning in caplog.text


def test_a_signal_that_is_mostly_a_marker_is_still_a_channel(read, csv):
    values = np.where(np.arange(2000) < 100, VALUES[:2000], NAN)
    layout, samples, _ = read(csv("a,b\n" + "".join(f"1,{x:g}\n" for x in values).replace("nan", "off")), 100)
    assert layout.channels == ("a", "b")
    np.testing.assert_array_equal(samples[:, 1], values)


@pytest.mark.parametrize("stamped_row", [0, 72])
def test_a_time_once_a_packet_gives_the_rate_and_shows_a_lost_packet(read, csv, stamped_row):
    kept = np.delete(np.arange(73 * 150), np.s_[730:803])
    stamps = np.where(kept % 73 == stamped_row, 100 + kept / 130, NAN)
    layout, samples, times = read(csv(table(stamps, VALUES[kept])))
    assert layout.fs == 130
    np.testing.assert_array_equal(samples[:, 0], VALUES[kept])
    np.testing.assert_allclose(times * 130, kept, atol=1e-6)


@pytest.mark.parametrize("at", [700, 9000])
@pytest.mark.parametrize(("step_s", "breaks"), [(-0.56, 0), (-3600, 1), (1.7e9, 1)])
def test_a_clock_that_is_set_loses_no_row_and_hides_no_later_loss(read, csv, caplog, at, step_s, breaks):
    kept = np.delete(np.arange(12_000), np.s_[11_000:11_005])
    layout, samples, times = read(csv(table(5000 + kept / 130 + step_s * (kept >= at), VALUES[kept])))
    expected = np.insert(np.where(np.isin(np.arange(12_000), kept), VALUES, NAN), [at] * breaks, NAN)
    assert layout.fs == 130
    np.testing.assert_array_equal(samples[:, 0], expected)
    np.testing.assert_allclose(times * 130, np.arange(len(expected)), atol=1e-6)
    assert ["clock steps" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("count", [1, 73, 1000])
@pytest.mark.parametrize("by_s", [-5000, -0.56, 0.8, 1e12])
def test_stamps_that_stray_and_come_back_are_no_gap(read, csv, caplog, by_s, count):
    stamps = 5000 + np.arange(12_000) / 130
    stamps[4000 : 4000 + count] += by_s
    layout, samples, times = read(csv(table(stamps)))
    np.testing.assert_array_equal(samples[:, 0], VALUES)
    assert (layout.fs, round(times[-1] * 130)) == (130, 11_999)
    assert ["and back" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("count", [20, 73, 1000])
def test_rows_that_were_written_twice_count_once(read, csv, caplog, count):
    rows = np.r_[:4500, 4500 - count : 12_000]
    np.testing.assert_array_equal(read(csv(table(rows / 130, VALUES[rows])))[1][:, 0], VALUES)
    assert "written twice" in caplog.text


def test_times_in_no_order_are_refused(read, csv):
    stamps = np.arange(12_000) / 130
    stamps[10_000:] = np.random.default_rng(0).permutation(stamps[10_000:])
    with pytest.raises(InputError, match=r"leap about.*--fs"):
        read(csv(table(stamps)))
