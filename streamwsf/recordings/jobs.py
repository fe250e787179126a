"""Which recordings `denoise` reads, and which files it writes for each."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamwsf.errors import InputError
from streamwsf.io.files import locate
from streamwsf.io.files.packed import inner_name
from streamwsf.io.writers import beats as beats_writer
from streamwsf.io.writers import figures, safely

log = logging.getLogger(__name__)

NAME = "{name}"


class Job(NamedTuple):
    file: Path
    output: Path | None
    beats: Path | None
    plot: Path | None
    derived: tuple[Path, ...] = ()
    """The outputs whose names the user did not spell out, and so may not expect to be replaced."""

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.beats, self.plot) if path is not None]


def plan_jobs(files: Sequence[Path], output: Path, beats: Path | None, plot: Path | None) -> list[Job]:
    """A job for each recording. Outputs that cannot be, or that clash, are refused before any work is done."""
    with safely.explained(output):
        output = output / f"{NAME}.csv" if output.is_dir() else output
    if output.suffix.lower() not in (".csv", ".edf"):
        raise InputError(
            f"Cannot tell what to write to {output}. End its name with .csv or .edf, or name a folder that exists."
        )
    recordings = _recordings(files)
    for flag, path in (("--output", output), ("--beats", beats), ("--plot", plot)):
        if len(recordings) > 1 and path is not None and NAME not in str(path):
            example = path.with_name(f"{NAME}{path.suffix}") if path.name else NAME
            raise InputError(
                f"There are {len(recordings)} recordings, and {flag} names one file. Put {NAME} in it for each "
                f"recording's name, as in {example}."
            )
    jobs = [_job(file, name, output, beats, plot) for file, name in recordings.items()]
    _check_apart([job for job in jobs if _exists(job.file)])
    safely.prepare_outputs(files, [path for job in jobs if len(jobs) == 1 or _exists(job.file) for path in job.outputs])
    if beats is not None:
        beats_writer.check_name(beats)
    if plot is not None:
        figures.check_figure(plot)
    return jobs


def unwritten_part(job: Job) -> Job:
    """The job, unless that would replace a derived output. Once its samples are written, only what is left of it."""
    written = [path for path in job.derived if path.is_symlink() or path.exists()]
    if not written:
        return job
    if job.output not in written or len(written) == len(job.derived):
        raise InputError(f"{written[0]} exists already. Add --overwrite to replace it, or write elsewhere.")
    log.warning("Keeping %s, and writing only what is missing. --overwrite replaces all.", ", ".join(map(str, written)))
    beats, plot = (None if path in written else path for path in (job.beats, job.plot))
    return Job(job.file, None, beats, plot)


def _recordings(files: Sequence[Path]) -> dict[Path, str]:
    """Each with its name, and each once: a pattern such as `119.*` finds a WFDB record by several of its files."""
    found: dict[Path, tuple[Path, str]] = {}
    for file in files:
        try:
            located = locate(file, quiet=True)
        except (InputError, OSError):  # Its own job will say what is wrong.
            located = file
        found.setdefault(located.absolute(), (file, inner_name(located).stem))
    return dict(found.values())


def _exists(file: Path) -> bool:
    """Whether it is a recording, and so will have outputs."""
    try:
        locate(file, quiet=True)
    except (InputError, OSError):
        return False
    return True


def _job(file: Path, name: str, output: Path, beats: Path | None, plot: Path | None) -> Job:
    def named(path: Path) -> Path:
        return Path(str(path).replace(NAME, name))

    derived = tuple(named(path) for path in (output, beats, plot) if path is not None and NAME in str(path))
    return Job(file, named(output), beats and named(beats), plot and named(plot), derived)


def _check_apart(jobs: Sequence[Job]) -> None:
    owners: dict[Path | None, Path] = {}
    for job in jobs:
        if (other := owners.setdefault(job.output, job.file)) != job.file:
            raise InputError(
                f"{other} and {job.file} have the same name, and would both be written to {job.output}. "
                "Denoise them in two commands, to two places."
            )
