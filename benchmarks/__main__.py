"""Runs the benchmarks that are named, or all of them, and prints Markdown tables."""

import argparse

from benchmarks import (
    case_delay,
    cases,
    change_events,
    deadline,
    detection,
    extremes,
    files,
    frames,
    history,
    ingest,
    latency,
    leads,
    leads_speed,
    memory,
    peer,
    queries,
    restart,
    rules,
    scale,
    scan,
    simulators,
    watches,
    wolves,
)
from conan_stream.warm_up import warm_up

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        queries.small,
        queries.methods,
        queries.medium,
        queries.industrial,
        queries.locality,
        scale.scale,
        scale.beside_release,
        scale.first_answer,
        peer.peer,
        rules.rules,
        deadline.deadline,
        ingest.ingest,
        ingest.intake,
        change_events.change_events,
        memory.memory,
        latency.latency,
        latency.crowding,
        restart.restart,
        files.files,
        frames.frames,
        history.history,
        wolves.wolves,
        watches.watches,
        scan.scan,
        cases.cases,
        case_delay.case_delay,
        detection.detection,
        leads.leads,
        simulators.simulators,
        leads_speed.leads_speed,
        extremes.extremes,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - BENCHMARKS.keys():
        parser.error(f"no benchmark is called {min(unknown)}")
    warm_up()
    for name in names:
        print(f"\n### {name}\n\n{BENCHMARKS[name].__doc__}", flush=True)
        BENCHMARKS[name]()
