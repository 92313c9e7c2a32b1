"""Make the clock tick as it does on Windows. `.ci/windows` installs this as `sitecustomize`.

Before Python 3.13, `time.time` on Windows moves 64 times a second, and Dask starts by waiting for five equal readings.
Wine's clock never gives them, so Dask would wait for ever.
"""

import functools
import sys
import time

TICKS_PER_SECOND = 64


def _coarse(clock):
    return int(clock() * TICKS_PER_SECOND) / TICKS_PER_SECOND


if sys.version_info < (3, 13):
    time.time = functools.partial(_coarse, time.time)
