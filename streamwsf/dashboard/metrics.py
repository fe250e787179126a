"""The board in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily

from streamwsf.dashboard.board import Board
from streamwsf.dashboard.stream import CARDIAC
from streamwsf.service.restarts import split_restarts

# These are reported as 0 until they happen, so that increase() sees the first one.
_EXPECTED_EVENTS = (
    "gap",
    "missed",
    "repeated",
    "malformed",
    "jump",
    "silent",
    "stalled",
    "failed",
    "recording_stopped",
)
_CHANNEL_GAUGES = {
    "rate": ("streamwsf_rate_per_minute", "Cycles per minute; NaN unless locked."),
    "order": ("streamwsf_order", "Harmonics in the wave shape; 0 unless locked."),
    "quality": ("streamwsf_quality", "How far the output can be trusted, from 0 to 1."),
    "state": ("streamwsf_state", "0 WARMUP, 1 LOCKED, 2 NO_RHYTHM, 3 NO_SIGNAL."),
}
_SPREAD_GAUGES = {
    "rmssd_ms": ("streamwsf_rmssd_seconds", "RMSSD of five minutes of usual-to-usual intervals; NaN if withheld."),
    "sdnn_ms": ("streamwsf_sdnn_seconds", "SDNN of five minutes of usual-to-usual intervals; NaN if withheld."),
}
_ROLE_GAUGES = {
    "witness": ("streamwsf_heart_witness", "1 while the pooled heart's rate rests on this channel."),
    "stranger": ("streamwsf_heart_stranger", "1 while this channel shows another heart than the pooled one."),
}


class Metrics:
    def __init__(self, board: Board) -> None:
        self._board = board

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        board = self._board
        gauges, spreads = _by_channel(_CHANNEL_GAUGES), _by_channel(_SPREAD_GAUGES)
        lag = GaugeMetricFamily("streamwsf_lag_seconds", "Age of the newest denoised sample.", labels=("stream",))
        hop = SummaryMetricFamily("streamwsf_hop_seconds", "The engines' time for a hop.", labels=("stream",))
        restarts: dict[str, int] = {}
        for stream in list(board.streams.values()):
            if stream.source in board.events:  # Of a publisher elsewhere they are not known.
                restarts[stream.name] = 0
            with board.lock:
                readings, lag_s = stream.readings(board.clock()), board.lag_s(stream)
                hearts = [(r.channel, stream.spread(r)) for r in readings if stream.kinds[r.channel] in CARDIAC]
            for reading in readings:
                for key, gauge in gauges.items():
                    gauge.add_metric((stream.name, reading.channel), getattr(reading, key))
            for channel, spread in hearts:
                for key, gauge in spreads.items():
                    gauge.add_metric((stream.name, channel), getattr(spread, key) / 1000)
            if readings:
                lag.add_metric((stream.name,), lag_s)
            if stream.hops:
                hop.add_metric((stream.name,), stream.hops, stream.engine_s)
        events = CounterMetricFamily("streamwsf_events", "What has happened to a source.", labels=("source", "kind"))
        for name, source in list(board.events.items()):
            by_stream, by_kind = split_restarts(source.counts.copy())
            restarts |= by_stream
            for kind, count in (dict.fromkeys(_EXPECTED_EVENTS, 0) | by_kind).items():
                events.add_metric((name, kind), count)
        restarted = CounterMetricFamily(
            "streamwsf_engine_restarts", "Steps that were restarted because their state ran away.", labels=("stream",)
        )
        for name, count in restarts.items():
            restarted.add_metric((name,), count)
        yield from (*gauges.values(), *spreads.values(), *self._roles(), lag, hop, events, restarted)

    def _roles(self) -> Iterable[Metric]:
        """For each pooled heart, a series for every lead and pulse of its source."""
        board, gauges = self._board, _by_channel(_ROLE_GAUGES)
        streams = list(board.streams.values())
        hearts = {stream.source: stream for stream in streams if stream.is_heart}
        for stream in streams:
            if (heart := hearts.get(stream.source)) is None or heart is stream:
                continue
            with board.lock:
                roles = heart.roles.current(heart.readings(board.clock())[0].state, board.clock())
                channels = [r.channel for r in stream.readings(board.clock()) if stream.kinds[r.channel] in CARDIAC]
            for gauge, labels in zip(gauges.values(), roles, strict=True):
                for channel in channels:
                    gauge.add_metric((stream.name, channel), channel in labels)
        return gauges.values()


def _by_channel(texts: Mapping[str, tuple[str, str]]) -> dict[str, GaugeMetricFamily]:
    return {key: GaugeMetricFamily(*text, labels=("stream", "channel")) for key, text in texts.items()}
