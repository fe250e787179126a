"""`streamwsf denoise`."""

import logging
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamwsf.cli.engine_flags import DEFAULTS, EngineFlags
from streamwsf.cli.process import printable, stop_on_signal
from streamwsf.errors import InputError

log = logging.getLogger(__name__)


def denoise(
    file: Path,
    /,
    *,
    output: Annotated[Path, Parameter(name=("--output", "-o"))],
    engine: EngineFlags = DEFAULTS,
    beats: Path | None = None,
    plot: Path | None = None,
) -> None:
    """Denoise a recording with the live engine, at full speed.

    Parameters
    ----------
    file
        A recording.
    output
        The file to write: CSV, or EDF+ if it ends with `.edf`.
    beats
        Write each heartbeat, pulse or breath to this file: CSV, or WFDB annotations with a suffix such as `.qrs`.
    plot
        Draw the recording before and after in this PNG, SVG or PDF file.
    """
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    from streamwsf.io.chunk import Chunk, Layout
    from streamwsf.io.files import read_file
    from streamwsf.io.writers import edf, figures, safely, table
    from streamwsf.io.writers.beats import check_name, is_table, writing_beats
    from streamwsf.recordings.batch import denoise_recording
    from streamwsf.recordings.overview import Overview
    from streamwsf.service.config import build_config

    write = {".csv": table.write_csv, ".edf": edf.write_edf}.get(output.suffix.lower())
    if write is None:
        raise InputError(f"Cannot tell what to write to {output}. End its name with .csv or .edf.")
    safely.check_outputs(file, [path for path in (output, beats, plot) if path is not None])
    if beats is not None:
        check_name(beats)
    if plot is not None:
        figures.check_figure(plot)
    (config,) = build_config({"source": [{"input": str(file.absolute()), **engine.as_keys()}]}).sources
    overview, seconds, console = Overview(), 0.0, Console(stderr=True)
    layout = Layout(1.0, (), ())
    bar = Progress(
        SpinnerColumn(),
        "{task.description}",
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )

    def watched(rows: Iterator[Chunk]) -> Iterator[Chunk]:
        nonlocal seconds, layout
        task = bar.add_task("Reading")
        for chunk in rows:
            if stopped():
                raise KeyboardInterrupt
            layout = chunk.layout
            seconds += len(chunk) / layout.fs
            bar.update(task, description=f"Denoised {seconds / 60:.1f} min")
            if plot is not None:
                overview.add(chunk)
            yield chunk

    beats_file = nullcontext() if beats is None else writing_beats(beats)
    with beats_file as write_beats, safely.whole_or_nothing(output) as draft, stop_on_signal() as stopped, bar:
        write(
            draft,
            watched(
                denoise_recording(config, read_file(file, config.fs, config.channels, config.one_patient), write_beats)
            ),
        )
    if beats is not None and is_table(beats):
        safely.save_clock(beats, layout.start)
    if write is table.write_csv:
        safely.save_clock(output, layout.start)
        if layout.notes:
            log.warning(
                "CSV has no place for the recording's %d annotations. Write EDF to keep them.", len(layout.notes)
            )
    print(printable(f"Wrote {seconds:.1f} s to {output}." + (f" Time 0 is {layout.start}." if layout.start else "")))
    if plot is not None:
        with safely.whole_or_nothing(plot) as draft:
            overview.draw(draft, file.name)
