"""Print each channel's rate once a second, from ZeroMQ, with pyzmq alone."""

import argparse
import contextlib
import json
import struct
import time
from collections.abc import Callable

import zmq

PERIOD_S = 1.0
STATES = ("WARMUP", "LOCKED", "NO_RHYTHM", "NO_SIGNAL")


def describe(row: dict[str, float]) -> str:
    parts = []
    for channel in (label.removesuffix(".state") for label in row if label.endswith(".state")):
        state, rate = STATES[int(row[f"{channel}.state"])], row[f"{channel}.rate"]
        parts.append(f"{channel} {rate:.0f}/min" if state == "LOCKED" else f"{channel} {state}")
    return ", ".join(parts)


def report(receive: Callable[[float], dict[str, float] | None]) -> None:
    """A line a second, from a row that arrived in that second."""
    ended, late = time.monotonic(), False
    while True:
        newest = None
        while (left_s := ended + PERIOD_S - time.monotonic()) > 0:
            newest = receive(left_s) or newest
        # If this program was held up, what it reads next has been waiting in a queue.
        now = time.monotonic()
        ended, late, was_late = now, now - ended > 2 * PERIOD_S, late
        print("no data" if newest is None or late or was_late else describe(newest), flush=True)


def main(endpoint: str, name: str) -> None:
    topic = name.replace("%", "%25").replace("/", "%2F") + "/model"
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(topic)
        socket.connect(endpoint)

        def receive(timeout_s: float) -> dict[str, float] | None:
            if not socket.poll(round(1000 * timeout_s)):
                return None
            _, meta, samples, _ = socket.recv_multipart()
            header = json.loads(meta)
            if header["version"] != 1 or not header["count"]:
                return None
            *_, row = struct.iter_unpack(f"<{len(header['channels'])}f", samples)
            return dict(zip(header["channels"], row, strict=True))

        report(receive)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("endpoint", help="such as tcp://127.0.0.1:5556")
    parser.add_argument("name", help="the published name, such as bed1")
    with contextlib.suppress(KeyboardInterrupt):
        main(**vars(parser.parse_args()))
