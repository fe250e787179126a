import importlib.util
import os
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamwsf.dsp import jit
from streamwsf.dsp.compiling import folder


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Does what a new process does with a small kernel. Returns whether it came from the cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "small.py").write_text("def double(x):\n    return 2 * x\n")

    def run(value=21):
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, "small", module)
        double = jit.compiled(module.double)
        assert double(value) == 2 * value
        return bool(double.stats.cache_hits)

    yield run
    folder.cache_folder.cache_clear()


def with_a_hole(data):
    """Zeros in the machine code, which unpickles all the same."""
    at = data.find(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes(64) + data[at + 64 :]


DAMAGE = {
    "empty": lambda data: b"",
    "short": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "hole": with_a_hole,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_compiled_again_and_mended(start, tmp_path, suffix, damage):
    assert not start()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [start(), start()] == [False, True]


def test_the_code_of_another_signature_is_never_run(start, tmp_path):
    assert [start(21), start(0.25)] == [False, False]
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not start(0.25)


def test_a_cache_that_cannot_be_written_is_only_a_warning(start, tmp_path, caplog):
    start()
    (file,) = tmp_path.rglob("*.nbc")
    file.unlink()
    file.mkdir()
    assert not start()
    assert "Cannot keep compiled code" in caplog.text


def cut(x, out, row, start, stop):
    x[row, row] = 7
    piece, rows = x[row, start:stop], x[start:stop]
    out[0], out[1], out[2], out[3] = len(piece), rows.size, len(x[row][:stop]), x[row][start:].size
    for i in range(len(piece)):
        out[4 + i] = piece[i] + rows[i, -1]


@given(row=st.integers(-5, 4), start=st.integers(-8, 8), stop=st.integers(-8, 8))
def test_a_kernel_indexes_and_slices_as_numpy_does(row, start, stop):
    results = []
    for function in (cut, jit.compiled(cut)):
        x, out = np.arange(25.0).reshape(5, 5), np.zeros(9)
        function(x, out, row, start, stop)
        results.append(np.r_[x.ravel(), out])
    np.testing.assert_array_equal(*results)


def test_a_compile_is_logged_with_its_progress_and_a_load_is_not(tmp_path, python):
    code = """
import gc, logging, numpy
from streamwsf.dsp import jit, ridge
from streamwsf.dsp.compiling import progress
logging.basicConfig(level="INFO", format="%(message)s")
progress.EVERY_S = 0
jit.compiled(ridge.extend)(*numpy.zeros((2, 4)), 0.1, 2, 1.0, numpy.zeros(4))
assert gc.isenabled()
"""
    said = []
    for _ in range(2):
        process = python("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        said.append(process.communicate()[1].splitlines())
        assert process.returncode == 0, said
    assert said[0][0].startswith("Compiling the engine")
    assert (said[0][-1], said[1]) == ("Compiling: 100 %", [])
