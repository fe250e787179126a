"""How far a piece of work has come."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from streamwsf.cli.process import printable

log = logging.getLogger(__name__)

_PLAIN_EVERY_S = 5.0


@contextmanager
def show_progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. A bar in a terminal, a plain line every few seconds elsewhere."""
    console = Console(stderr=True)
    if console.is_interactive:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
        with Progress(*columns, TimeRemainingColumn(), console=console, transient=True) as bar:
            task = bar.add_task(printable(title), total=1)
            yield lambda share: bar.update(task, completed=share)
        return

    due_at = time.monotonic() + _PLAIN_EVERY_S

    def tell(share: float) -> None:
        nonlocal due_at
        if (now := time.monotonic()) >= due_at:
            due_at = now + _PLAIN_EVERY_S
            log.info("%s: %d %%", title, 100 * share)

    yield tell
