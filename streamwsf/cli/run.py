"""`streamwsf run`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamwsf.cli.dashboard import LocalDashboard
from streamwsf.cli.engine_flags import DEFAULTS, EngineFlags
from streamwsf.cli.flags import Lan, Name, Seconds, Start, Uncertainty, Zmq, ZmqAllow, ZmqKey, given
from streamwsf.cli.process import stop_on_signal
from streamwsf.errors import InputError

log = logging.getLogger(__name__)

_SWITCHES = ("--lsl", "--lan", "--one-patient", "--sender-clock", "--uncertainty")


def with_standard_input(arguments: Sequence[str]) -> list[str]:
    """The parser takes a lone `-` for an option, except after `--`. Move it there, unless it is a flag's value."""
    words = list(arguments)
    if words[:1] == ["run"] and "-" in words and "--" not in words:
        before = words[(place := words.index("-")) - 1]
        if not before.startswith("--") or "=" in before or before in _SWITCHES:
            return [*words[:place], *words[place + 1 :], "--", "-"]
    return words


def run(
    source: str | None = None,
    /,
    *,
    config: Path | None = None,
    engine: EngineFlags = DEFAULTS,
    also: Annotated[list[str] | None, Parameter(negative=())] = None,
    name: Name = None,
    lsl: Annotated[bool, Parameter(negative=())] = False,
    sender_clock: Annotated[bool, Parameter(negative=())] = False,
    zmq: Zmq = None,
    zmq_key: ZmqKey = None,
    zmq_allow: ZmqAllow = None,
    server_key: str | None = None,
    lan: Lan = False,
    dashboard: str | None = None,
    record: str | None = None,
    uncertainty: Uncertainty = False,
    start: Start = None,
    seconds: Seconds = None,
) -> None:
    """Denoise a live source and publish the result.

    Parameters
    ----------
    source
        `lsl:NAME`, `lsl:NAME:TYPE`, `zmq:ENDPOINT/NAME`, a recording to play in real time, or `-` for lines of
        samples on standard input.
    config
        A TOML file that describes one source or many, instead of SOURCE.
    also
        A further `lsl:` or `zmq:` stream of the same patient, at any rate. Repeat it for several. Needs --one-patient.
    lsl
        Publish over LSL.
    sender_clock
        Publish the source's own timestamps on LSL, without moving them onto this machine's clock.
    server_key
        The `.key` file of a `zmq:` source that uses CURVE. Needs --zmq-key.
    dashboard
        Serve the live monitor, metrics and JSON, at `PORT` or `HOST:PORT`. Alone, at 127.0.0.1:8642.
    record
        Also write the raw and denoised samples to this CSV file, which must not exist yet.
    """
    from streamwsf.service.config import build_config, load_config

    shared = given(
        lsl=lsl,
        zmq=zmq,
        zmq_key=zmq_key,
        zmq_allow=zmq_allow,
        lan=lan,
        dashboard=dashboard,
        record=record,
        uncertainty=uncertainty,
        seconds=seconds,
    )
    own = given(input=source, also=also, start=start, name=name, server_key=server_key, sender_clock=sender_clock)
    own |= engine.as_keys()
    if config is not None and own:
        raise InputError(f"With --config, each source is described in the file. Set {', '.join(own)} there.")
    if config is None and source is None:
        raise InputError("Name a source (lsl:NAME, zmq:ENDPOINT/NAME or a file), or give --config FILE.")
    settings = build_config({**shared, "source": [own]}) if config is None else load_config(config, shared)

    from streamwsf.cli.status import show_status
    from streamwsf.service.assembly import open_pipelines
    from streamwsf.service.loop import serve
    from streamwsf.service.readings import Readings

    readings, page = Readings(), LocalDashboard(None if settings.dashboard is None else str(settings.dashboard))
    with (
        page.serving(),
        open_pipelines(settings, [readings, *page.sinks]) as pipelines,
        stop_on_signal() as stopped,
        show_status(readings),
    ):
        if not (settings.lsl or settings.zmq or settings.record or page.sinks):
            log.info("Nothing is published. Add --lsl or --zmq ENDPOINT for that.")
        serve(pipelines, page.watch(pipelines, stopped), settings.seconds)
