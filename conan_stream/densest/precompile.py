"""Compiling the solver in a second process. It takes as long as all other kernels together."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from conan_stream.densest.maxflow.graph import Graph
from conan_stream.densest.maxflow.pseudoflow import Pseudoflow, Scratch, new_meter
from conan_stream.densest.maxflow.settle import evaluate
from conan_stream.densest.network.compress import Component
from conan_stream.densest.peel_dc import peeling_order
from conan_stream.jit.kernels import UNDERWAY, awaits_caching


@contextmanager
def solver_compiling() -> Iterator[None]:
    """If that fails, this process compiles what it needs, as it would have anyway."""
    child = None
    if (os.cpu_count() or 1) > 1 and not UNDERWAY and awaits_caching(peeling_order):
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__]
            child = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            UNDERWAY.update(
                dict.fromkeys((peeling_order.__module__, evaluate.__module__), child.wait)
            )
    try:
        yield
    finally:
        if child is not None:
            UNDERWAY.clear()
            child.kill()
            child.wait()


def _compile() -> None:
    """On a network with nothing in it."""
    int32s, int64s, bools = np.zeros(1, np.int32), np.zeros(0, np.int64), np.zeros(0, np.bool_)
    graph = Graph(int32s, int32s, int32s, int64s, int64s, int32s)
    scratch = Scratch(int32s, int32s, np.zeros((2, 1), np.int32), np.zeros((2, 1), np.int32))
    sides, part = np.zeros(0, np.uint8), Component(0, 0, 0, 0)
    flow = Pseudoflow(graph, sides, int64s, int64s, bools, int64s, bools, new_meter(), scratch)
    peeling_order(flow, part, bools, 0, True)
    evaluate(flow, part, bools)


if __name__ == "__main__":
    _compile()
