import numpy as np
import pytest

from streamwsf.io.files import read_file


@pytest.fixture(scope="session")
def read():
    """A whole file's layout, samples and times."""

    def read(path, fs=None, channels=()):
        chunks = list(read_file(path, fs, channels))
        assert len({chunk.layout for chunk in chunks}) == 1
        return chunks[0].layout, np.concatenate([c.samples for c in chunks]), np.concatenate([c.times for c in chunks])

    return read


@pytest.fixture(scope="module")
def csv(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "signal.csv"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
