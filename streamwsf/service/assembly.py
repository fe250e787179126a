"""From a configuration to pipelines that are ready to serve."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

from streamwsf.io.chunk import Source
from streamwsf.io.events import Events
from streamwsf.io.lsl import library
from streamwsf.io.lsl.publisher import LslPublisher
from streamwsf.io.sources import open_source
from streamwsf.io.zeromq import ZmqPublisher
from streamwsf.service.config import Config, SourceConfig
from streamwsf.service.joining.inlet import Inlet
from streamwsf.service.joining.labels import describe_first, describe_further
from streamwsf.service.joining.source import JoinedSource
from streamwsf.service.limits import raise_descriptor_limit
from streamwsf.service.pipeline import Pipeline
from streamwsf.service.recorder import Recorder
from streamwsf.service.sinks import LslSink, Sink, ZmqSink
from streamwsf.service.warming import parts_for, warm_up


@contextmanager
def open_pipelines(config: Config, extra_sinks: Sequence[Sink] = ()) -> Iterator[list[Pipeline]]:
    """A bad file or a taken port is refused before the engine is compiled. No stream is read until it is."""
    raise_descriptor_limit()
    if config.lan:
        library.load(lan=True)
    with ExitStack() as stack:
        sinks = list(extra_sinks)
        pipelines = [open_pipeline(config, source_config, sinks, stack) for source_config in config.sources]
        if config.lsl:
            sinks.append(LslSink(stack.enter_context(closing(LslPublisher()))))
        if config.zmq is not None:
            sinks.append(ZmqSink(stack.enter_context(closing(ZmqPublisher(config.zmq, config.server_keys())))))
        if config.record is not None:
            sinks.append(stack.enter_context(closing(Recorder(Path(config.record), pipelines))))
        warm_up(parts_for(config.sources))
        yield pipelines


def open_pipeline(config: Config, source_config: SourceConfig, sinks: Sequence[Sink], stack: ExitStack) -> Pipeline:
    """One source's pipeline. `stack` closes the source."""
    events = Events(source_config.output_name)
    source = _open_inputs(config, source_config, events, stack)
    clock_offset_s = library.clock()() - time.monotonic() if config.lsl or source_config.on_our_clock else 0.0
    return Pipeline(source_config, source, events, sinks, clock_offset_s)


def _open_inputs(config: Config, source: SourceConfig, events: Events, stack: ExitStack) -> Source:
    keys = config.client_keys(source)
    if not source.also:
        return stack.enter_context(
            closing(open_source(source.address, source.fs, events, source.channels, keys, source.one_patient))
        )
    inlets = []
    for at, address in enumerate(source.addresses):
        own = events.of_part(address.name)
        stream = stack.enter_context(closing(open_source(address, None if at else source.fs, own, keys=keys)))
        describe = partial(describe_further, source, address.name) if at else partial(describe_first, source)
        inlets.append(Inlet(stream, own, describe, vital=not at))
    return JoinedSource(inlets, library.clock())
