"""Print each channel's rate once a second, from ZeroMQ, with streamwsf's Subscriber."""

import argparse
import contextlib
import time
from collections.abc import Callable

from streamwsf import Subscriber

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
    with Subscriber(endpoint, name=name, stream="model") as subscriber:

        def receive(timeout_s: float) -> dict[str, float] | None:
            message = subscriber.receive(timeout_s)
            if message is None or not len(message.samples):
                return None
            return dict(zip(message.channels, message.samples[-1].tolist(), strict=True))

        report(receive)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("endpoint", help="such as tcp://127.0.0.1:5556")
    parser.add_argument("name", help="the published name, such as bed1")
    with contextlib.suppress(KeyboardInterrupt):
        main(**vars(parser.parse_args()))
