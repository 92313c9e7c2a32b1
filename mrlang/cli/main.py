"""The entry point, and the exit status: 0 success, 2 a fault in the input, 3 not to be trusted, 1 a bug."""

from __future__ import annotations

import gc
import io
import os
import sys
import traceback
from collections.abc import Sequence

from mrlang.cli.arguments import parser
from mrlang.errors import InputError

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)
    try:
        from mrlang.cli import commands

        return getattr(commands, options.command)(options)
    except InputError as problem:
        print(problem, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception:
        traceback.print_exc()
        print(
            "\nThis is a bug in mrlang, not a fault in your study. Please report it with the lines above.",
            file=sys.stderr,
        )
        return 1


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page cannot hold every label.
            stream.reconfigure(errors="backslashreplace")
    # Importing torch makes a million objects. Searching them for cycles, now or at exit, takes longer than a fit.
    gc.set_threshold(200_000, 50, 50)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main()
    gc.freeze()
    sys.exit(status)
