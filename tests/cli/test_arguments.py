import pytest

from streamwsf.cli import main
from streamwsf.errors import InputError


@pytest.fixture
def opened(monkeypatch):
    """The inputs that `run` went on to open."""
    inputs = []

    def refuse(config, source, *_):
        inputs.append(source.input)
        raise InputError("That is far enough.")

    monkeypatch.setattr("streamwsf.service.assembly.open_pipeline", refuse)
    return inputs


@pytest.mark.parametrize("line", ["- --fs 100", "--fs 100 -", "--lsl - --fs 100", "--fs=100 - --lsl", "--fs 100 -- -"])
def test_a_lone_hyphen_is_a_source_wherever_it_stands(opened, line):
    assert main(["run", *line.split()]) == 1
    assert opened == ["-"]


def test_a_lone_hyphen_is_not_taken_from_a_flag(opened):
    with pytest.raises(SystemExit):
        main(["run", "--record", "-", "ecg.csv"])
    assert not opened
