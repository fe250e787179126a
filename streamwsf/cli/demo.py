"""`streamwsf demo`."""

import logging

from streamwsf.cli.flags import Seconds
from streamwsf.cli.process import stop_on_signal
from streamwsf.errors import InputError

log = logging.getLogger(__name__)


def demo(*, seconds: Seconds = None) -> None:
    """Denoise a simulated patient live, publish on LSL and ZeroMQ, and report the SNR before and after."""
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds must be more than 0, not {seconds:g}.")

    from streamwsf.cli.status import show_status
    from streamwsf.service.demo import Score, open_demo
    from streamwsf.service.loop import serve
    from streamwsf.service.readings import Readings

    readings, score = Readings(), Score()
    with open_demo(seconds, [readings, score]) as pipeline, stop_on_signal() as stopped, show_status(readings):
        log.info("A simulated patient with wander, hum and muscle noise. Ctrl-C stops and shows the score.")
        serve([pipeline], stopped)
    print("SNR against the simulator's truth, over the whole run:")
    for channel, (before, after) in score.snr_db().items():
        print(f"  {channel:<4} {before:5.1f} dB before, {after:5.1f} dB after ({after - before:+.1f} dB)")
