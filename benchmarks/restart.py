"""A restart from a snapshot against a rebuild from the topic."""

from statistics import median

from benchmarks.rig import fill, local_broker
from benchmarks.table import duration, heading, row, timed
from tests.support.stack import Stack

_SIZE = 10_000_000


def restart() -> None:
    """From starting the process to /readyz, with ten million payments in the window."""
    with local_broker() as (address, folder):
        stack = Stack(address, folder)
        fill(stack, _SIZE)
        times = []
        for _ in range(4):
            took, daemon = timed(stack.start)
            held = daemon.metric("conan_window_payments")
            resident = daemon.metric("conan_process_resident_memory_bytes")
            times.append((took, timed(daemon.stop)[0], resident / _SIZE))
            if held != _SIZE:
                raise RuntimeError(f"the window holds {held} payments")
        size = (folder / "state/window.snapshot").stat().st_size / _SIZE
    (rebuild, saving, resident), restored = times[0], median(took for took, _, _ in times[1:])
    heading("rebuild", "from a snapshot", "speed", "stop and save", "snapshot", "daemon's memory")
    sizes = (f"{each:.0f} B a payment" for each in (size, resident))
    row(
        [
            duration(rebuild),
            duration(restored),
            f"{rebuild / restored:.1f}x",
            duration(saving),
            *sizes,
        ]
    )
