"""`streamwsf run`."""

import logging
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from streamwsf.cli.flags import Fs, Lan, Name, Seconds, Zmq, ZmqAllow, ZmqKey, given
from streamwsf.cli.process import stop_on_signal
from streamwsf.errors import InputError

log = logging.getLogger(__name__)


def run(
    source: str | None = None,
    /,
    *,
    config: Path | None = None,
    channel: Annotated[list[str] | None, Parameter(negative=())] = None,
    fs: Fs = None,
    profile: str | None = None,
    criterion: str | None = None,
    mains_hz: float | None = None,
    band_hz: tuple[float, float] | None = None,
    components: int | None = None,
    name: Name = None,
    lsl: Annotated[bool, Parameter(negative=())] = False,
    zmq: Zmq = None,
    zmq_key: ZmqKey = None,
    zmq_allow: ZmqAllow = None,
    server_key: str | None = None,
    lan: Lan = False,
    record: str | None = None,
    seconds: Seconds = None,
) -> None:
    """Denoise a live source and publish the result.

    Parameters
    ----------
    source
        `lsl:NAME`, `zmq:ENDPOINT/NAME`, or a recording to play in real time.
    config
        A TOML file that describes one source or many, instead of SOURCE.
    channel
        `CHANNEL` or `CHANNEL:PROFILE`, by label or by number from 0. Repeat it for several.
        By default, every channel whose label says what it is.
    profile
        ecg, ppg, resp or generic. By default a channel's label decides.
    criterion
        How the order is chosen: gcv, risk, wang or kavalieris.
    mains_hz
        The mains frequency, or 0 for no canceller. Detected by default.
    band_hz
        The lowest and the highest fundamental. Needs --profile.
    components
        How many oscillations to separate, such as pulse and breathing in a PPG. Needs --profile.
    lsl
        Publish over LSL.
    server_key
        The `.key` file of a `zmq:` source that uses CURVE. Needs --zmq-key.
    record
        Also write the raw and denoised samples to this CSV file, which must not exist yet.
    """
    from streamwsf.service.config import build_config, load_config

    shared = given(lsl=lsl, zmq=zmq, zmq_key=zmq_key, zmq_allow=zmq_allow, lan=lan, record=record, seconds=seconds)
    own = given(
        input=source,
        channels=channel,
        fs=fs,
        profile=profile,
        criterion=criterion,
        mains_hz=mains_hz,
        name=name,
        server_key=server_key,
    )
    if tuning := given(band_hz=band_hz, components=components):
        if profile is None:
            raise InputError("--band-hz and --components tune one profile. Name it with --profile.")
        own["tuning"] = {profile: tuning}
    if config is not None and own:
        raise InputError(f"With --config, each source is described in the file. Set {', '.join(own)} there.")
    if config is None and source is None:
        raise InputError("Name a source (lsl:NAME, zmq:ENDPOINT/NAME or a file), or give --config FILE.")
    settings = build_config({**shared, "source": [own]}) if config is None else load_config(config, shared)

    from streamwsf.cli.status import show_status
    from streamwsf.service.assembly import open_pipelines
    from streamwsf.service.loop import serve
    from streamwsf.service.readings import Readings

    readings = Readings()
    with open_pipelines(settings, [readings]) as pipelines, stop_on_signal() as stopped, show_status(readings):
        if not settings.lsl and settings.zmq is None and settings.record is None:
            log.info("Nothing is published. Add --lsl or --zmq ENDPOINT for that.")
        serve(pipelines, stopped, settings.seconds)
