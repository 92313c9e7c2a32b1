"""The entry point, and the exit status: 0 success, 2 a fault in the input, 3 not to be trusted, 1 a bug."""

from __future__ import annotations

import contextlib
import errno
import gc
import io
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import Any, TextIO

from mrlang.cli import mistakes
from mrlang.cli.arguments import parse
from mrlang.errors import InputError, error, printable

INTERRUPTED = 130
# Windows reports a closed pipe as an invalid argument.
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)


class _Output:
    """A stream whose reader may leave early, as `head` does. The command then finishes, with its usual status."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as problem:
            # What is still buffered must have somewhere to go, or Python would fail again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            if problem.errno not in _CLOSED_PIPE:
                raise error(None, f"cannot write the output: {problem.strerror}.", "Send it elsewhere.") from None
        return len(text)


def _was_interrupted(problem: BaseException | None) -> bool:
    """A library that is stopped while it loads may raise an error of its own in place of Ctrl-C."""
    return problem is not None and (isinstance(problem, KeyboardInterrupt) or _was_interrupted(problem.__context__))


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    out, err = (_Output(stream or io.StringIO()) for stream in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            # The R package's door. It is no command for people, so `--help` does not list it.
            if len(arguments) == 2 and arguments[0] == "--from-r":
                from mrlang.cli import bridge

                return bridge.serve(arguments[1])
            options = parse(arguments)
            from mrlang.cli import commands

            return getattr(commands, options.command)(options)
        except (Exception, KeyboardInterrupt) as problem:
            return _explain(problem, arguments)


def _explain(problem: BaseException, arguments: Sequence[str]) -> int:
    if _was_interrupted(problem):
        print("Stopped.", file=sys.stderr)
        return INTERRUPTED
    if isinstance(problem, InputError):
        print(f"{problem}{printable(mistakes.for_settings(arguments, str(problem)))}", file=sys.stderr)
        return 2
    print(printable(traceback.format_exc()), file=sys.stderr)
    print("This is a bug in mrlang, not a fault in your study. Please report it with the lines above.", file=sys.stderr)
    return 1


def run() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Windows code page cannot hold every label.
            stream.reconfigure(errors="backslashreplace")
    if sys.platform == "win32":
        # A program that starts mrlang in a process group of its own can send it Ctrl-Break, but not Ctrl-C.
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    # Importing torch makes a million objects. Searching them for cycles, now or at exit, takes longer than a fit.
    gc.set_threshold(200_000, 50, 50)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main()
    gc.freeze()
    sys.exit(status)
