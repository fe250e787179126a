"""The command line. Each command imports its work when it runs, so that `--help` stays quick."""

import logging
import sys
from collections.abc import Sequence

from cyclopts import App

from streamwsf.cli import systemd
from streamwsf.cli.analyze import analyze
from streamwsf.cli.compile import compile_
from streamwsf.cli.dashboard import dashboard, with_default_port
from streamwsf.cli.demo import demo
from streamwsf.cli.denoise import denoise
from streamwsf.cli.process import log_to_stderr
from streamwsf.cli.replay import replay
from streamwsf.cli.run import run, with_standard_input
from streamwsf.cli.streams import streams
from streamwsf.cli.ward import ward
from streamwsf.errors import InputError, SettingError

log = logging.getLogger(__name__)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    app = App(
        name="streamwsf",
        help="Denoise ECG, PPG and respiration live. Research software, not a certified medical device.",
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for command in (demo, run, denoise, analyze, replay, streams, dashboard, ward):
        app.command(command)
    app.command(compile_, name="compile")
    with log_to_stderr():
        try:
            app(with_standard_input(with_default_port(sys.argv[1:] if arguments is None else arguments)))
        except InputError as error:
            log.error("%s", error)
            return systemd.BAD_SETTINGS if isinstance(error, SettingError) and systemd.is_listening() else 1
        except KeyboardInterrupt:
            return 130
    return 0
