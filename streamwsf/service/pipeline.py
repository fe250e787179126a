"""One source, through its engines, to the sinks."""

import logging
from collections.abc import Iterable, Sequence

from streamwsf.io.chunk import Chunk, Layout, Source
from streamwsf.io.events import Events
from streamwsf.service.channels import choose_channels
from streamwsf.service.config import SourceConfig
from streamwsf.service.group import Group
from streamwsf.service.sinks import Output, Sink
from streamwsf.service.timeline import MAX_GAP_S, Timeline

log = logging.getLogger(__name__)

SILENCE_S = 1.5  # Longer than the pause of a device that sends once a second, short enough to tell within two.


class Pipeline:
    """Never waits and reads no clock: whoever calls `step` says what time it is, in monotonic seconds."""

    def __init__(self, config: SourceConfig, source: Source, events: Events, sinks: Sequence[Sink]) -> None:
        self.name = config.output_name
        self.events = events
        self.ended = False
        self._config = config
        self._source = source
        self._sinks = sinks
        self._layout: Layout | None = None
        self._timeline: Timeline
        self._groups: list[Group] = []
        self._heard_at: float | None = None
        self._silent = False
        self._holding = False

    def step(self, now: float) -> bool:
        """Handle one chunk, or the lack of one. True if there was one."""
        try:
            chunk = None if self.ended else self._source.read()
        except EOFError:
            self.end()
            return False
        if chunk is not None:
            self._take(chunk, now)
        if self._heard_at is not None and (self.ended or now - self._heard_at >= SILENCE_S):
            self._report_silence(now - self._heard_at)
        return chunk is not None

    def end(self) -> None:
        """Stop reading and give out what the engines hold. From here on the model streams say NO_SIGNAL."""
        if not self.ended:
            self.ended = True
            self._source.close()
            self._close_groups()

    def _take(self, chunk: Chunk, now: float) -> None:
        if chunk.layout != self._layout:
            self._adopt(chunk.layout)
        if len(chunk):
            if self._silent:
                self.events.note("resumed", "samples are arriving again.", logging.INFO)
            self._heard_at, self._silent = now, False
            for sink in self._sinks:
                sink.write_input(self.name, chunk)
        for run in self._timeline.mend(chunk):
            if run is None:
                self._flush()
                for group in self._groups:
                    group.forget_clock()
            else:
                self._holding = True
                self._write(group.process(run) for group in self._groups)

    def _adopt(self, layout: Layout) -> None:
        if self._layout is not None:
            self.events.note("changed", "the source changed its channels or sample rate; starting afresh.")
            self._close_groups()
        config = self._config
        chosen = choose_channels(layout, config.channels, config.profile)
        groups = []
        for profile, columns in chosen.items():
            name = self.name if len(chosen) == 1 else f"{self.name}-{profile}"
            groups.append(Group(name, layout, columns, profile, config.overrides(profile)))
        self._layout, self._groups, self._timeline = layout, groups, Timeline(layout.fs, self.events)
        profiles = {column: profile for profile, columns in chosen.items() for column in columns}
        uses = (f"{label} ({profiles.get(column, 'left out')})" for column, label in enumerate(layout.channels))
        log.info("%s: %g Hz; %s.", self.name, layout.fs, ", ".join(uses))
        self._write(group.announce() for group in groups)

    def _report_silence(self, seconds: float) -> None:
        # The engines are left alone at first: the samples may only be late.
        if not (self._silent or self.ended):
            self._silent = True
            self.events.note("silent", "no samples are arriving.")
        if seconds > MAX_GAP_S:
            self._flush()
        self._write(group.silence(seconds) for group in self._groups)

    def _close_groups(self) -> None:
        self._flush()
        self._write(group.silence(0) for group in self._groups)

    def _flush(self) -> None:
        if self._holding:
            self._holding = False
            self._write(group.flush() for group in self._groups)

    def _write(self, outputs: Iterable[Output | None]) -> None:
        for output in outputs:
            if output is not None:
                for sink in self._sinks:
                    sink.write(output)
