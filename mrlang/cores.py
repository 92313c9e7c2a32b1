"""How many cores this process may use. loky can count them too, but importing it would slow every fit."""

import math
import os
from pathlib import Path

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
