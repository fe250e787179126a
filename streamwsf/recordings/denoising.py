"""One recording, from its file to its outputs."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from pathlib import Path

from streamwsf.errors import InputError
from streamwsf.io.chunk import Chunk
from streamwsf.io.files import read_file
from streamwsf.io.writers import edf, safely, table
from streamwsf.io.writers.beats import WriteBeats, is_table, writing_beats
from streamwsf.recordings.batch import Piece, denoise_recording
from streamwsf.recordings.jobs import Job
from streamwsf.recordings.overview import Overview
from streamwsf.recordings.summary import Summary
from streamwsf.service.config import SourceConfig

log = logging.getLogger(__name__)


def denoise_file(
    job: Job, config: SourceConfig, uncertainty: bool, overview: Overview | None, tell: Callable[[float], None]
) -> Summary:
    """Write the job's samples and beats, whole or not at all. `tell` hears the share that is done, and may raise."""
    summary = Summary()
    for_figure_only = overview is not None and not uncertainty

    def rows(pieces: Iterator[Piece], write_beats: WriteBeats | None) -> Iterator[Chunk]:
        for number, piece in enumerate(pieces):
            tell(piece.share_read)
            summary.add(piece)
            if overview is not None:
                overview.add(piece)
            if write_beats is not None:
                if number == 0:
                    _check_beats(piece)
                write_beats(piece.source, piece.beats)
            if len(piece.rows):
                yield piece.without_uncertainty() if for_figure_only else piece.rows

    with (
        nullcontext() if job.beats is None else writing_beats(job.beats) as write_beats,
        closing(read_file(job.file, config.fs, config.channels, config.one_patient)) as recording,
    ):
        _write(job.output, rows(denoise_recording(config, recording, uncertainty or for_figure_only), write_beats))
    for path in (job.beats, job.output):
        if path is not None and is_table(path):
            safely.save_clock(path, summary.layout.start)
    if job.output is not None and is_table(job.output) and (notes := summary.layout.notes):
        log.warning("CSV has no place for the recording's %d annotations. Write EDF to keep them.", len(notes))
    return summary


def _write(output: Path | None, rows: Iterator[Chunk]) -> None:
    """With no `output`, the rows are still made, for the beats and the figure."""
    if output is None:
        deque(rows, maxlen=0)
        return
    with safely.whole_or_nothing(output) as draft:
        (table.write_csv if is_table(output) else edf.write_edf)(draft, rows)


def _check_beats(first: Piece) -> None:
    """Say which channels have no beats, and refuse if none has."""
    labels = ", ".join(map(repr, first.beatless))
    cause = "the generic profile has none, nor has a channel that is split into --components"
    if first.beatless == first.subjects:
        raise InputError(
            f"There are no beats to write for {labels}: {cause}. "
            "Use the profile ecg, ppg or resp with one component, or leave out --beats."
        )
    if labels:
        log.warning("No beats are written for %s: %s.", labels, cause)
