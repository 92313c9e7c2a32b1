"""Count the cores that this process may use, and share work among them. Importing loky would slow every fit."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Part = TypeVar("Part")
Done = TypeVar("Done")

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Where each version of Linux's control groups keeps the time that a container may use, and the period that it is for.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _quota() or allowed)


def _quota() -> int | None:
    """A container sees all of its host's cores, but may be given the time of only a few."""
    for names in _QUOTA_FILES:
        try:
            time, period = (int(word) for name in names for word in (_CONTROL_GROUPS / name).read_text().split())
        except (OSError, ValueError):
            continue
        if time > 0 and period > 0:
            return math.ceil(time / period)
    return None


def in_threads(work: Callable[[Part], Done], parts: Iterable[Part], cores: int | None) -> list[Done]:
    """For work that is mostly in numpy or machine code, during which other threads can run."""
    pool = ThreadPoolExecutor(cores or available_cores())
    try:
        return list(pool.map(work, parts))
    finally:
        # After Ctrl-C, the parts that have not begun are not waited for.
        pool.shutdown(cancel_futures=True)
