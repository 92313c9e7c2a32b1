"""End a worker when the process that started it ends, however that happens.

A new worker imports this before all else, so it imports nothing slow.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from functools import cache
from typing import Any


@cache
def _pipe() -> tuple[Any, Any]:
    """Nothing is ever sent. The system closes the sending end when this process ends, even if it is killed."""
    return multiprocessing.Pipe(duplex=False)


def workers_end() -> Any:
    return _pipe()[0]


def hold(end: Any) -> None:
    """Run in each worker as it starts."""
    # Ctrl-C reaches every process of a terminal. The parent answers it, and stops its workers.
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_leave_when_closed, args=(end,), daemon=True).start()


def _leave_when_closed(end: Any) -> None:
    with contextlib.suppress(EOFError, OSError):
        end.recv_bytes()
    os._exit(1)
