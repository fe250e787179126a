"""Print each channel's rate once a second, from LSL, with pylsl alone."""

import argparse
import contextlib
import time
from collections.abc import Callable

import pylsl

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


def main(name: str) -> None:
    resolver = pylsl.ContinuousResolver("name", f"{name}-model")
    inlet: pylsl.StreamInlet | None = None
    labels: list[str] = []

    def receive(timeout_s: float) -> dict[str, float] | None:
        nonlocal inlet, labels
        try:
            if inlet is None and len(found := resolver.results()) == 1:  # A namesake may be another patient's.
                # No recovery: a stream that comes back may have other labels.
                inlet = pylsl.StreamInlet(found[0], recover=False)
                labels = inlet.info(PERIOD_S).get_channel_labels()
                inlet.open_stream(PERIOD_S)
            if inlet is not None:
                row, _ = inlet.pull_sample(timeout_s)
                return None if row is None else dict(zip(labels, row, strict=True))
        except (pylsl.util.LostError, pylsl.util.TimeoutError):
            inlet = None
        time.sleep(min(timeout_s, 0.2))
        return None

    report(receive)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="the published name, such as bed1")
    with contextlib.suppress(KeyboardInterrupt):
        main(**vars(parser.parse_args()))
