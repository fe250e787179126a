"""`streamwsf analyze`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamwsf.cli.flags import Fs, given
from streamwsf.cli.process import printable


def analyze(
    file: Path,
    /,
    *,
    channel: str | None = None,
    profile: str | None = None,
    band_hz: tuple[float, float] | None = None,
    fs: Fs = None,
    start: float = 0.0,
    seconds: float | None = None,
    method: str = "refined",
    components: int = 1,
    criterion: str = "gcv",
    order: Annotated[list[int] | None, Parameter(negative=())] = None,
    wang_c: float | None = None,
    window_s: float | None = None,
    json: Path | None = None,
    csv: Path | None = None,
    plot: Path | None = None,
) -> None:
    """Find the wave shape and its order in a whole recording.

    Parameters
    ----------
    file
        A recording.
    channel
        `CHANNEL` or `CHANNEL:PROFILE`, by label or by number from 0. By default the first of a known kind.
    profile
        ecg, ppg, resp or generic. By default, what the channel's label implies.
    band_hz
        The lowest and the highest fundamental, in place of the profile's.
    start
        Skip this many seconds.
    seconds
        Analyze this many seconds.
    method
        refined, or paper for the published algorithm.
    components
        How many oscillations to separate.
    criterion
        How the order is chosen: gcv, risk, wang or kavalieris.
    order
        A fixed order instead. Repeat it to give each component its own.
    wang_c
        The constant in Wang's penalty, 2.1 by default.
    window_s
        The standard deviation of the STFT's window. Chosen from the signal by default.
    json
        Write the orders, coefficients and criteria to this file.
    csv
        Write the signal, its reconstruction and each component to this file.
    plot
        Draw the figure in this PNG, SVG or PDF file.
    """
    from streamwsf.cli.progress import show_progress
    from streamwsf.io.writers import figures, safely
    from streamwsf.offline import analysis
    from streamwsf.recordings.analysis import excerpt, figure, report

    safely.prepare_outputs([file], [path for path in (json, csv, plot) if path is not None])
    if plot is not None:
        figures.check_figure(plot)
    signal = excerpt.read(file, fs, channel, profile, band_hz is not None, start, seconds)
    options = given(band_hz=band_hz, order=order[0] if order and len(order) == 1 else order, wang_c=wang_c)
    with show_progress("Analyzing") as show:
        result = analysis.analyze(
            signal.samples,
            signal.fs,
            profile=signal.profile,
            method=method,
            components=components,
            criterion=criterion,
            window_s=window_s,
            progress=show,
            **options,
        )
    print(*map(printable, report.summary(signal, result)), sep="\n")
    for path, write in ((json, report.write_json), (csv, report.write_csv), (plot, figure.draw)):
        if path is not None:
            with safely.whole_or_nothing(path) as draft:
                write(draft, signal, result)
    if csv is not None:
        safely.save_clock(csv, signal.start)
