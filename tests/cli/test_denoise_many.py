import signal
from pathlib import Path

import numpy as np
import pytest
import wfdb
from patients import beat_times, ecg, noisy

from streamwsf.cli import main

FS = 125


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("out", "other"):
        Path(folder).mkdir()
    for name, per_minute in (("a.csv", 60), ("b.csv.gz", 90), ("other/a.txt", 75)):
        np.savetxt(name, noisy(ecg(beat_times(per_minute, 12), FS, 12)), "%.3f", header="II", comments="")
    Path("bad.edf").write_text("not a recording")


def denoise(line):
    return main(["denoise", "--fs", str(FS), *line.split()])


def written():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def test_each_recording_gets_the_outputs_that_it_would_get_alone(capsys):
    assert denoise("a.csv b.csv.gz -o out --beats out/{name}.qrs") == 0
    assert capsys.readouterr().out.splitlines()[-1] == "Denoised 2 recordings."
    assert set(written()) == {"a.csv", "a.qrs", "b.csv", "b.qrs"}
    assert denoise("b.csv.gz -o alone.csv --beats alone.qrs") == 0
    assert (written()["b.csv"], written()["b.qrs"]) == (Path("alone.csv").read_bytes(), Path("alone.qrs").read_bytes())


def test_a_bad_recording_does_not_lose_the_others(capsys):
    assert denoise("bad.edf a.csv absent.csv b.csv.gz -o out/{name}-clean.edf") == 1
    assert set(written()) == {"a-clean.edf", "b-clean.edf"}
    log = capsys.readouterr().err
    assert log.splitlines()[-1] == "Error: 2 of 4 recordings failed, for the reasons above: bad.edf, absent.csv."
    assert "no file absent.csv" in log
    assert "Traceback" not in log


def test_a_file_whose_name_was_not_spelt_out_is_replaced_only_if_asked(capsys):
    Path("out/a.qrs").write_text("mine")
    assert denoise("a.csv b.csv.gz -o out --beats out/{name}.qrs") == 1
    assert "a.qrs exists already. Add --overwrite" in capsys.readouterr().err
    assert (set(written()), written()["a.qrs"]) == ({"a.qrs", "b.csv", "b.qrs"}, b"mine")
    assert denoise("a.csv b.csv.gz -o out --beats out/{name}.qrs --overwrite") == 0
    assert written()["a.qrs"] != b"mine"


def test_repeating_a_command_draws_the_figure_that_failed_and_keeps_the_rest(capsys, monkeypatch):
    line = "a.csv b.csv.gz -o out --beats out/{name}.qrs --plot out/{name}.png"
    with monkeypatch.context() as patch:
        patch.setattr("streamwsf.recordings.figure.draw", lambda *_: Path("no/such/folder").touch())
        assert denoise(line) == 1
    before = {name: Path("out", name).stat().st_ino for name in written()}
    assert set(before) == {"a.csv", "a.qrs", "b.csv", "b.qrs"}
    Path("out/b.png").write_text("done")
    assert denoise(line) == 1
    assert "1 of 2 recordings failed, for the reasons above: b.csv.gz" in capsys.readouterr().err
    assert (written()["a.png"][1:4], written()["b.png"]) == (b"PNG", b"done")
    assert {name: Path("out", name).stat().st_ino for name in before} == before


def test_the_drafts_of_a_killed_run_are_cleared_and_those_of_a_live_one_are_not(python):
    code = (
        "from pathlib import Path; from streamwsf.io.writers.safely import whole_or_nothing\n"
        "with whole_or_nothing(Path('out/long.csv')) as draft: draft.touch(); print(flush=True); input()"
    )
    other = python("-c", code)
    other.stdout.readline()
    live = set(written())
    for name in (".0123abcd.part.edf", ".notes.part.csv"):
        Path("out", name).touch()
    assert denoise("a.csv -o out/a.csv") == 0
    assert (len(live), set(written())) == (2, {"a.csv", ".notes.part.csv", *live})
    other.kill()
    other.wait()
    assert denoise("a.csv -o out/a.csv") == 0
    assert set(written()) == {"a.csv", ".notes.part.csv"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_reader_that_has_yet_to_give_a_sample(monkeypatch, number):
    def stuck(*_):
        signal.raise_signal(number)
        pytest.fail("the reader went on")
        yield

    monkeypatch.setattr("streamwsf.recordings.denoising.read_file", stuck)
    assert denoise("a.csv b.csv.gz -o out --beats out/{name}.qrs") == 130
    assert not written()


def test_a_record_that_is_named_by_several_of_its_files_is_denoised_once(capsys):
    wfdb.wrsamp("r_1", FS, ["mV"], ["II"], np.loadtxt("a.csv", skiprows=1)[:, None], fmt=["16"])
    assert denoise("r_1.dat r_1.hea r_1 -o out") == 0
    assert (list(written()), capsys.readouterr().out.count("Wrote")) == (["r_1.csv"], 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.csv b.csv.gz -o out/all.csv", "--output names one file. Put {name} in it"),
        ("a.csv b.csv.gz -o out --beats out/b.qrs", "--beats names one file"),
        ("a.csv b.csv.gz -o out --plot out/b.png", "as in out/{name}.png"),
        ("b.csv.gz a.csv other/a.txt -o out", "a.csv and other/a.txt have the same name"),
        ("b.csv.gz a.csv -o . --overwrite", "a.csv is the recording"),
        ("a.csv b.csv.gz -o out --beats out/{name}.csv", "two outputs"),
        ("a.csv b.csv.gz -o nowhere/{name}.csv", "folder that exists"),
        ("a.csv b.csv.gz -o nowhere/", "folder that exists"),
        ("a.csv b.csv.gz -o out --profile eeg", "no profile 'eeg'"),
        ("a.csv -o out --zoom 1 2", "--plot"),
        ("a.csv -o out --plot out/a.png --zoom 5 2", "its start and its end"),
        ("a.csv -o out --plot out/a.png --zoom 0 9999", "at most 600"),
        ("a.csv -o out --plot out/a.png --zoom nan 2", "its start and its end"),
    ],
)
def test_what_cannot_work_is_refused_once_before_anything_is_written(capsys, line, cause):
    before = set(Path().rglob("*"))
    assert denoise(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert cause in error
    assert set(Path().rglob("*")) == before
