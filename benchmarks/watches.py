"""A round of 1,000 watches of which 1% are touched, against solving them all."""

from statistics import median

import numpy as np
from msgspec.structs import replace

from benchmarks.table import duration, heading, row, timed
from benchmarks.workloads import MONDAY, WEEK, synthetic_week
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow
from conan_stream.watch.changes import ChangeTracker
from conan_stream.watch.events import Published
from conan_stream.watch.standing import StandingQuery, WatchContext

_WATCHES, _TOUCHED = 1000, 10


def watches() -> None:
    """1,000 watches of 4 uniformly drawn accounts, on a million payments.

    Each round adds a payment inside 10 watches, and 1,000 more of the ordinary traffic.
    """
    window, rng = SlidingWindow(2 * WEEK), np.random.default_rng(0)
    for batch in synthetic_week(10**6):
        window.add(batch)
    published = window.published
    drawn = rng.choice(published.count("accounts"), 4 * _WATCHES, replace=False)
    names = np.reshape(
        published.texts.view(published.accounts["name"][drawn]).strings(), (-1, 4)
    ).tolist()
    context, base = (
        WatchContext(window, ChangeTracker(window), EngineSettings()),
        Query(id="watch", k=2),
    )
    queries = [replace(base, sources=tuple(four[:2]), sinks=tuple(four[2:])) for four in names]
    standing, published = (
        [StandingQuery(context, query) for query in queries],
        [Published()] * _WATCHES,
    )
    context.changes.track()

    def one_round() -> int:
        context.changes.propagate()
        before = sum(watch.solves for watch in standing)
        for number, watch in enumerate(standing):
            if alert := watch.look(published[number], str):
                published[number] = published[number].after(alert)
        return sum(watch.solves for watch in standing) - before

    everything, rounds = timed(one_round)[0], []
    traffic = next(synthetic_week(10**6))
    for turn in range(5):
        now, touched = MONDAY + WEEK + turn, names[turn * _TOUCHED : (turn + 1) * _TOUCHED]
        ends = (Texts.of([four[place] for four in touched]) for place in (0, 2))
        values = np.full(_TOUCHED, 10**6), np.full(_TOUCHED, now)
        window.add(Batch(Texts.blank(_TOUCHED), *ends, *values))
        more = traffic.take(slice(turn * 1000, (turn + 1) * 1000))
        window.add(more._replace(times=np.full(1000, now)))
        rounds.append(timed(one_round))
    took, solved = map(median, zip(*rounds, strict=True))
    heading("solving all", "a round (median of 5)", "watches solved in it", "share")
    row([duration(everything), duration(took), solved, f"{took / everything:.1%}"])
