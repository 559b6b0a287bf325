"""Showing on a terminal that kernels are being compiled, which only a first run does."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from conan_stream.densest.precompile import solver_compiling

_ERASE_LINE = "\r\x1b[K"


class _Progress(event.Listener):  # type: ignore[misc]
    """The line is there only while a kernel compiles, so that it never mixes with other output."""

    def __init__(self) -> None:
        self._began, self._depth, self._count = time.monotonic(), 0, 0

    def on_start(self, _: event.Event) -> None:
        self._depth, self._count = self._depth + 1, self._count + 1
        seconds = time.monotonic() - self._began
        self._show(f"Compiling, on this first run only: function {self._count}, {seconds:.0f} s")

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._show("")

    def _show(self, line: str) -> None:
        if sys.stderr.isatty():
            print(_ERASE_LINE + line, end="", file=sys.stderr, flush=True)


@contextmanager
def compiling() -> Iterator[None]:
    with event.install_listener("numba:compile", _Progress()), solver_compiling():
        yield
