"""A progress bar on standard error."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sbmlsens.engines.codegen.jit import clock

_NOTICEABLE_SECONDS = 0.5  # a shorter wait gets no bar


def duration(seconds: float) -> str:
    """Return a rough time for a person to read."""
    for size, unit in ((3.156e7, "years"), (86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


class Progress:
    """Shows the share of the predicted time that has gone. With `show` None, it shows on a terminal."""

    def __init__(self, show: bool | None, status: str = "pilot") -> None:
        self.is_shown = bool(sys.stderr and sys.stderr.isatty()) if show is None else show
        self._bar: Any = None
        self._started = clock()
        self.status = status
        self.seconds_left = float("inf")

    def __enter__(self) -> "Progress":
        if self.is_shown:
            from rich import console, progress

            columns = (
                progress.TextColumn("{task.fields[doing]}"),
                progress.BarColumn(),
                progress.TextColumn("{task.fields[left]}"),
            )
            on_terminal = console.Console(stderr=True)
            self._bar = progress.Progress(
                *columns, console=on_terminal, transient=on_terminal.is_terminal, redirect_stdout=False
            )
            self._task = self._bar.add_task(self.status, total=None, left="", doing=self)
            self._bar.start()
        return self

    def __str__(self) -> str:
        """The bar's own thread reads this, so it stays true while the run is busy compiling."""
        return "compiling" if clock.is_paused else self.status

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()

    def refresh(self) -> None:
        if self._bar and self.seconds_left < float("inf"):
            gone = clock() - self._started
            left = f"about {duration(self.seconds_left)} left"
            self._bar.update(self._task, completed=gone, total=gone + self.seconds_left, left=left)


@contextmanager
def waiting(show: bool | None, status: str) -> Iterator[None]:
    """Say what a block is doing, if it takes long enough to notice."""
    progress = Progress(show, status)
    if not progress.is_shown:
        yield
        return
    with ExitStack() as shown:
        timer = threading.Timer(_NOTICEABLE_SECONDS, shown.enter_context, [progress])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
