"""Reading and publishing over ZeroMQ."""

import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamwsf.errors import InputError
from streamwsf.io import wire
from streamwsf.io.chunk import Chunk
from streamwsf.io.curve import ClientKeys, ServerKeys, secure_client, secure_server
from streamwsf.io.events import Events

log = logging.getLogger(__name__)

_EXAMPLE = "An endpoint looks like tcp://127.0.0.1:5556."
_LINGER_MS = 300  # Enough to deliver the last samples; a stalled subscriber cannot hold up the exit for longer.
_QUEUE_MESSAGES = 10_000  # Per subscriber: a few seconds of a hundred beds.
_CHECK_S = 0.25
_MOST_SKIPPED = 32  # In one read, so that a flood of bad messages neither backs up nor holds up other sources.
_REPEAT_S = 10.0
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
# A publisher that loses power closes nothing. The kernel's probes notice, and go on while this process is stalled.
_KEEPALIVE = {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 2, zmq.TCP_KEEPALIVE_INTVL: 2, zmq.TCP_KEEPALIVE_CNT: 5}


class ZmqSource:
    """Subscribes to `NAME/raw` at an endpoint. The publisher may come and go."""

    def __init__(
        self, endpoint: str, name: str, fs: float | None, events: Events, keys: ClientKeys | None = None
    ) -> None:
        self._keys = keys
        self._endpoint = endpoint
        self._topic = wire.topic(name, "raw")
        self._fs = fs
        self._events = events
        self._socket: zmq.Socket[bytes] | None = None
        self._monitor: zmq.Socket[bytes]
        self._check_at = 0.0
        self._expected: tuple[str, int] | None = None
        self._newest = math.nan
        self._announced = False

    def read(self) -> Chunk | None:
        if self._socket is None:
            self._socket = self._connect()
        for _ in range(_MOST_SKIPPED):
            if not self._socket.get(zmq.EVENTS):
                self._close_if_disconnected()
                break
            topic, *frames = self._socket.recv_multipart()
            # Subscriptions match by prefix.
            if topic == self._topic and (chunk := self._accept(frames)) is not None:
                return chunk if self._fs is None else replace(chunk, layout=replace(chunk.layout, fs=self._fs))
        return None

    def close(self) -> None:
        if self._socket is not None:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close(linger=0)
            self._socket = None

    def _accept(self, frames: list[bytes]) -> Chunk | None:
        try:
            run, seq, chunk = wire.decode_samples(frames)
        except InputError as error:
            self._events.note("malformed", f"skipped a message. {error}")
            return None
        if self._expected is not None and self._expected != (run, seq):
            ahead = seq - self._expected[1] if run == self._expected[0] else 0
            # The stamps must agree, as a device may restart its count without changing `run`.
            if ahead < 0 and len(chunk) and 0 <= self._newest - chunk.times[-1] < _REPEAT_S:
                self._events.note("repeated", f"dropped message {seq}, which came twice or out of order.")
                return None
            if ahead > 0:
                self._events.note("missed", f"missed {ahead} of the publisher's messages.")
            else:
                self._events.note("restarted", "the publisher restarted.")
            chunk = replace(chunk, after_loss=True)
        self._expected = (run, seq + 1)
        if len(chunk):
            self._newest = chunk.times[-1]
        return chunk

    def _connect(self) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        socket.set(zmq.MAXMSGSIZE, wire.MAX_FRAME_BYTES)
        socket.set(zmq.RCVHWM, _QUEUE_MESSAGES)
        for option, value in _KEEPALIVE.items():
            socket.set(option, value)
        if self._keys is not None:
            secure_client(socket, self._keys)
        socket.subscribe(self._topic)
        # Descriptors are reused, and the default monitor address with them, sooner than the old one is released.
        self._monitor = socket.get_monitor_socket(
            zmq.EVENT_DISCONNECTED | _REFUSALS, f"inproc://{secrets.token_hex(8)}"
        )
        self._socket = socket
        try:
            socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(
                f"Cannot connect to {self._endpoint!r}: {zmq.strerror(error.errno or 0)}. {_EXAMPLE}"
            ) from None
        self._newest = math.nan
        if not self._announced:
            self._announced = True
            self._events.note("waiting", f"waiting for {self._topic.decode()} at {self._endpoint}.", logging.INFO)
        return socket

    def _close_if_disconnected(self) -> None:
        """ZeroMQ never reconnects after an oversize frame, so every disconnection gets a new socket."""
        now = time.monotonic()
        if now >= self._check_at:
            self._check_at = now + _CHECK_S
            if self._monitor.poll(0):
                if recv_monitor_message(self._monitor)["event"] & _REFUSALS:
                    remedy = "If it uses CURVE, check --server-key, and that it allows our --zmq-key."
                    self._events.note("refused", f"{self._endpoint} did not accept the connection. {remedy}")
                else:
                    self._events.note("disconnected", "the publisher went away, or sent a frame over 16 MiB.")
                self.close()


class ZmqPublisher:
    """One PUB socket for every source of the process."""

    def __init__(self, endpoint: str, keys: ServerKeys | None = None) -> None:
        self.events = Events("ZeroMQ")
        path = Path(endpoint.removeprefix("ipc://"))
        if endpoint.startswith("ipc://") and path.exists() and not path.is_socket():
            raise InputError(f"Publishing on {endpoint!r} would replace that file. Choose another path.")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.set(zmq.LINGER, _LINGER_MS)
        self._socket.set(zmq.SNDHWM, _QUEUE_MESSAGES)
        self._socket.set(zmq.MAXMSGSIZE, 4096)  # All that a subscriber sends is its topics.
        if keys is not None:
            secure_server(self._socket, keys, self.events)
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self.close()
            remedy = "Stop what is using it, or choose another port." if error.errno == zmq.EADDRINUSE else _EXAMPLE
            raise InputError(f"Cannot publish on {endpoint!r}: {zmq.strerror(error.errno or 0)}. {remedy}") from None
        self.endpoint = self._socket.get_string(zmq.LAST_ENDPOINT)
        self._run = secrets.token_hex(4)
        self._sent: Counter[bytes] = Counter()
        log.info("Publishing on ZeroMQ at %s%s.", self.endpoint, "" if keys is None else ", with CURVE")
        if keys is None and not self.endpoint.startswith(("tcp://127.", "ipc://", "inproc://")):
            remedy = "Encrypt it with --zmq-key and --zmq-allow."
            self.events.note("unencrypted", f"anyone who can reach {self.endpoint} can read the signals. {remedy}")

    def send(self, name: str, stream: str, chunk: Chunk) -> None:
        if len(chunk):
            self._send(wire.topic(name, stream), lambda seq: wire.encode_samples(self._run, seq, chunk))

    def retire(self, name: str, stream: str) -> None:
        """A topic holds nothing open."""

    def send_shapes(self, name: str, shapes: Mapping[str, object]) -> None:
        self._send(wire.topic(name, "shape"), lambda seq: wire.encode_shapes(self._run, seq, shapes))

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def _send(self, topic: bytes, frames: Callable[[int], list[bytes]]) -> None:
        self._socket.send_multipart([topic, *frames(self._sent[topic])])
        self._sent[topic] += 1
