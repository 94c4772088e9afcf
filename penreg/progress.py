"""A progress bar that appears only on long work, and the way to stop work on other threads."""

import sys
import threading
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

_QUIET_SECONDS = 2.0
# A log file keeps every state of the bar, so it gets one only this often.
_LOG_SECONDS = 60.0


# Counts finished steps.
Tick = Callable[[int], None]


class Cancelled(Exception):
    """Work on this thread is no longer wanted."""


class Progress:
    """Counts finished steps. `show` is True, False, or None to show only after a while."""

    def __init__(self, total: int, show: bool | None, description: str) -> None:
        self._total, self._show, self._description = total, show, description
        self._done, self._closed = 0, False
        self._started: float | None = None
        self._bar: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        # In another process, the steps are counted unseen.
        return Progress, (self._total, False, self._description)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        with self._lock:
            self._closed = True
            if self._bar is not None:
                if error is None:
                    self._bar.update(self._total - self._bar.n)
                self._bar.close()

    def tick(self, steps: int) -> None:
        """Count steps. Once the work has ended, by Ctrl-C say, this stops the thread that calls."""
        with self._lock:
            if self._closed:
                raise Cancelled
            self._done = min(self._done + steps, self._total)
            # The clock starts after the first step, which may have had to compile.
            self._started = self._started or time.monotonic()
            slow = self._show is None and time.monotonic() - self._started > _QUIET_SECONDS
            if self._bar is None and (self._show or slow):
                self._bar = self._open()
            if self._bar is not None:
                self._bar.update(self._done - self._bar.n)

    def _open(self) -> Any:
        stream = sys.stderr
        if stream is None or getattr(stream, "closed", False):
            return None
        # The plain bar works in notebooks too, and needs no widgets.
        from tqdm import tqdm

        live = "ipykernel" in sys.modules or getattr(stream, "isatty", bool)()
        pace = {} if live else {"mininterval": _LOG_SECONDS, "maxinterval": _LOG_SECONDS}
        return tqdm(
            total=self._total,
            initial=self._done,
            desc=self._description,
            unit="fit",
            leave=False,
            **pace,
        )


def no_progress(steps: int) -> None:
    """Count nothing."""
