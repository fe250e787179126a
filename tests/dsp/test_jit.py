import importlib.util
import sys

import pytest

from streamwsf.dsp import jit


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
    jit._cache_folder.cache_clear()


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
