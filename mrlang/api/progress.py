"""A progress bar on standard error, shown only to a person."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar

# Where progress goes instead, when the program that started mrlang draws the bar itself.
LISTENER: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def progress_bar(wanted: bool = True) -> Iterator[Callable[[str, float], None] | None]:
    if wanted and (listener := LISTENER.get()):
        yield listener
        return
    if not wanted or not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task("Starting", total=1.0)

        def show(stage: str, done: float) -> None:
            # The time left comes from the pace so far, which must be that of this stage.
            if stage != bar.tasks[0].description or done < bar.tasks[0].completed:
                bar.reset(task, description=stage)
            bar.update(task, completed=done)

        yield show
