"""`streamwsf demo`."""

import logging
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamwsf.cli.dashboard import DEFAULT_PORT, LocalDashboard
from streamwsf.cli.flags import Seconds, Uncertainty
from streamwsf.cli.process import printable, stop_on_signal
from streamwsf.errors import InputError

log = logging.getLogger(__name__)

_SAVED_S = 120.0


def demo(
    *,
    seconds: Seconds = None,
    save: Path | None = None,
    dashboard: str | None = None,
    no_dashboard: Annotated[bool, Parameter(negative=())] = False,
    uncertainty: Uncertainty = False,
) -> None:
    """Denoise a simulated patient live, to the dashboard, LSL and ZeroMQ, and report the SNR before and after.

    Parameters
    ----------
    save
        Only write the noisy patient to this CSV file, at once, to try the other commands on. It has 120 s by default.
    dashboard
        Where to serve the dashboard: `PORT` or `HOST:PORT`. By default 8642, or a free port if that is taken.
    no_dashboard
        Serve none.
    """
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}.")
    if save is not None:
        _save(save, seconds or _SAVED_S)
        return

    from streamwsf.cli.status import show_status
    from streamwsf.service.demo import Score, open_demo
    from streamwsf.service.loop import serve
    from streamwsf.service.readings import Readings

    readings, score = Readings(), Score()
    page = LocalDashboard(None if no_dashboard else dashboard or DEFAULT_PORT, any_port=dashboard is None)
    with (
        page.serving(),
        open_demo(seconds, [readings, score, *page.sinks], uncertainty) as pipeline,
        stop_on_signal() as stopped,
        show_status(readings),
    ):
        log.info("A simulated patient with wander, hum and muscle noise. Ctrl-C stops and shows the score.")
        serve([pipeline], page.watch([pipeline], stopped))
    print("SNR against the simulator's truth, over the whole run:")
    for channel, (before, after) in score.snr_db().items():
        print(f"  {channel:<4} {before:5.1f} dB before, {after:5.1f} dB after ({after - before:+.1f} dB)")


def _save(path: Path, seconds: float) -> None:
    from streamwsf.recordings.example import write_example

    write_example(path, seconds)
    print(printable(f"Wrote {seconds:g} s of a simulated patient to {path}."))
