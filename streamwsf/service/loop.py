"""The one thread that serves every source."""

import gc
import logging
import math
import time
from collections.abc import Callable, Sequence

from streamwsf.errors import InputError
from streamwsf.service.pipeline import Pipeline

log = logging.getLogger(__name__)

POLL_S = 0.004  # The most that an idle loop adds to the latency. LSL inlets cannot be waited on together.
_DRAIN_S = 0.3
_STALL_S = 1.0


def serve(
    pipelines: Sequence[Pipeline],
    stopped: Callable[[], bool],
    seconds: float | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> None:
    """Run until `stopped()`, `seconds` or the end of every source, then flush.

    A source that fails ends alone. Its error is raised once the others are done.
    """
    failures: dict[Pipeline, Exception] = {}
    broken: set[Pipeline] = set()  # Those that failed again after ending, and so cannot even say NO_SIGNAL.
    now = clock()

    def fail(pipeline: Pipeline, error: Exception) -> None:
        if pipeline in failures:
            broken.add(pipeline)
            return
        failures[pipeline] = type(error)(f"{pipeline.name}: {error}") if isinstance(error, InputError) else error
        pipeline.events.counts["failed"] += 1
        if len(pipelines) > 1:
            trace = None if isinstance(error, InputError) else error
            log.error("%s has stopped; the other sources go on. %s", pipeline.name, error, exc_info=trace)
        end(pipeline)

    def end(pipeline: Pipeline) -> None:
        try:
            pipeline.end()
        except Exception as error:
            fail(pipeline, error)

    def step(pipeline: Pipeline) -> bool:
        try:
            return pipeline not in broken and pipeline.step(now)
        except Exception as error:
            fail(pipeline, error)
            return False

    def step_all() -> bool:
        nonlocal now
        before, now = now, clock()
        if now - before > _STALL_S:
            for pipeline in pipelines:
                pipeline.excuse_stall(now - before, now)
        return sum(map(step, pipelines)) > 0

    gc.freeze()  # Or a full collection walks all that Numba has loaded, and holds every source up for 0.1 s.
    try:
        deadline = now + (seconds or math.inf)
        while not (stopped() or now >= deadline or all(pipeline.ended for pipeline in pipelines)):
            if not step_all():
                time.sleep(POLL_S)
        deadline = clock() + _DRAIN_S
        while step_all() and now < deadline:
            pass
    finally:
        gc.unfreeze()
        for pipeline in pipelines:
            end(pipeline)
    if failures:
        raise next(iter(failures.values()))
