import random

from conan_stream.report.time_axis import TimeAxis


def test_time_runs_left_to_right_and_what_is_shaded_is_squeezed():
    stretched = 0
    for rng in map(random.Random, range(500)):
        money_at = {}
        for _ in range(rng.randint(1, 5)):
            start, length = rng.uniform(0, 3e6), 10 ** rng.uniform(0, 6.5)
            for _ in range(rng.randint(1, 30)):
                money_at[float(int(start + rng.uniform(0, length)))] = rng.lognormvariate(0, 2)
        axis = TimeAxis(money_at, 100, 800)
        xs = [axis.x_of(moment) for moment in sorted(money_at)]
        assert xs == sorted(set(xs))
        assert all(99.9 < x < 800.1 for x in xs + [tick.x for tick in axis.ticks()])
        paces = {True: [], False: []}
        for part in axis.stretches:
            paces[part.is_squeezed].append((part.end - part.start) / (part.right - part.left))
        assert all(pace > min(paces[False]) for pace in paces[True])
        stretched += bool(paces[True])
    assert 100 < stretched < 500
