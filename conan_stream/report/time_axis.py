"""A time axis that stretches the bursts in which most of the money moved, and squeezes the rest."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from typing import NamedTuple

_DAY = 86_400
_STEPS = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_STEPS_IN_DAYS = (1, 2, 4, 7, 14, 30, 91, 182, 365)
_TICK_SPACE = 72
_MOST_BURSTS = 3
_LONGEST_BURST = 1 / 12  # of the span
_LEAST_IN_A_BURST, _LEAST_IN_ALL = 1 / 6, 0.4  # of the money
_BURSTS_WIDTH = 0.7


class Stretch(NamedTuple):
    """A part of the axis with one scale."""

    start: float
    end: float
    left: float
    right: float
    is_squeezed: bool

    def x_of(self, moment: float) -> float:
        return self.left + (moment - self.start) / (self.end - self.start) * (
            self.right - self.left
        )


class Tick(NamedTuple):
    x: float
    lines: list[str]


class _Burst(NamedTuple):
    start: float
    end: float
    money: float


class TimeAxis:
    def __init__(self, money_at: dict[float, float], left: float, right: float) -> None:
        first, last = min(money_at), max(money_at)
        first, last = (first - 1, last + 1) if first == last else (first, last)
        self.stretches = _stretches(_bursts(money_at, last - first), first, last, left, right)

    def x_of(self, moment: float) -> float:
        return next(part for part in self.stretches if moment <= part.end).x_of(moment)

    def ticks(self) -> list[Tick]:
        """Where labels would collide, a burst's wins."""
        ticks: list[Tick] = []
        for part in sorted(self.stretches, key=lambda part: part.is_squeezed):
            for tick in _ticks(part):
                if all(abs(tick.x - other.x) >= _TICK_SPACE - 1 for other in ticks):
                    ticks.append(tick)
        return ticks


def _bursts(money_at: dict[float, float], span: float) -> list[_Burst]:
    """In time order. There are none unless they hold much of the money."""
    total, moments, bursts = sum(money_at.values()), sorted(money_at), []
    left = dict(money_at)
    for _ in range(_MOST_BURSTS):
        before = [0.0, *accumulate(left[moment] for moment in moments)]
        reaches = [bisect_right(moments, moment + span * _LONGEST_BURST) for moment in moments]
        low, high = max(enumerate(reaches), key=lambda run: before[run[1]] - before[run[0]])
        if before[high] - before[low] < total * _LEAST_IN_A_BURST:
            break
        low, high = _core(moments, before, low, high)
        if high - low >= 3:  # fewer need no room
            bursts.append(_Burst(moments[low], moments[high - 1], before[high] - before[low]))
        left |= dict.fromkeys(moments[low:high], 0.0)
    if sum(burst.money for burst in bursts) < total * _LEAST_IN_ALL:
        return []
    merged: list[_Burst] = []
    for burst in sorted(bursts):
        if merged and burst.start - merged[-1].end <= (burst.end - merged[-1].start) / 3:
            start, end, money = merged.pop()
            burst = _Burst(start, max(end, burst.end), money + burst.money)
        merged.append(burst)
    return merged


def _core(moments: list[float], before: list[float], low: int, high: int) -> tuple[int, int]:
    """The shortest run with nearly all of this one's money, and the moments close by."""
    wanted = 0.9 * (before[high] - before[low])
    runs = [(n, max(n + 3, bisect_left(before, before[n] + wanted))) for n in range(low, high)]
    spans = [(moments[start], moments[end - 1]) for start, end in runs if end <= high]
    if not spans:
        return low, high
    start, end = min(spans, key=lambda span: span[1] - span[0])
    near = (end - start) / 5
    return bisect_left(moments, start - near), bisect_right(moments, end + near)


def _stretches(
    bursts: list[_Burst], first: float, last: float, left: float, right: float
) -> list[Stretch]:
    if not bursts:
        return [Stretch(first, last, left, right, False)]
    edges, money = [first], []
    for burst in bursts:
        margin = (burst.end - burst.start) / 25  # keeps its outer dots off the squeezed parts
        start, end, short = burst.start - margin, burst.end + margin, (burst.end - burst.start) / 2
        # A short quiet part would not be squeezed at all, so it joins the burst.
        start = edges[-1] if start - edges[-1] < short else start
        end = last if last - end < short and burst is bursts[-1] else end
        edges += [start, max(start, min(last, end))]
        money += [0.0, burst.money]
    parts = [
        (start, end, held)
        for (start, end), held in zip(pairwise([*edges, last]), [*money, 0.0], strict=True)
        if end > start
    ]
    # Roots, so that no part gets too narrow to see.
    quiet = sum(math.sqrt(end - start) for start, end, held in parts if not held)
    busy = sum(math.sqrt(held) for _, _, held in parts)
    shares = [
        _BURSTS_WIDTH * math.sqrt(held) / busy
        if held
        else (1 - _BURSTS_WIDTH) * math.sqrt(end - start) / quiet
        for start, end, held in parts
    ]
    xs = [left + (right - left) * done / sum(shares) for done in accumulate(shares, initial=0.0)]
    return [
        Stretch(start, end, *ends, not held)
        for (start, end, held), ends in zip(parts, pairwise(xs), strict=True)
    ]


def _ticks(part: Stretch) -> Iterator[Tick]:
    span = part.end - part.start
    least = span / max(1.0, (part.right - part.left) / _TICK_SPACE)
    steps = (*_STEPS, *(days * _DAY for days in _STEPS_IN_DAYS))
    step = next((step for step in steps if step >= least), math.ceil(least))
    moments = range(math.ceil(part.start / step) * step, math.floor(part.end) + 1, step)
    for moment in moments or [part.start]:
        time = datetime.fromtimestamp(moment, UTC)
        clock = [time.strftime("%H:%M:%S" if step < 60 else "%H:%M")] * (step < _DAY)
        yield Tick(part.x_of(moment), [*clock, time.strftime("%Y-%m-%d")])
