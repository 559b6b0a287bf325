"""The window, with the offsets that it has read to and the payments that it is known to lack."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from confluent_kafka import Message

from conan_daemon.config.tables import WindowTable, seconds
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Stopping
from conan_daemon.ingest.arrivals import Arrivals
from conan_daemon.ingest.gaps import Gaps
from conan_daemon.ingest.positions import Positions
from conan_daemon.kafka.clients import Partition
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rules import Taken
from conan_stream.intake.sources.messages.sampling import TopicLayout
from conan_stream.intake.store import Store
from conan_stream.model.alert import Notice
from conan_stream.model.coverage import Coverage, CoverageOf
from conan_stream.model.time import LATEST, SECOND, format_time, parse_duration
from conan_stream.rtfn.window import Added, Arrival

_LEAST_LAG_SECONDS = 5.0  # an idle daemon looks at the topics' ends only once a second
_MOST_SKEW = 60 * SECOND  # between the wall clocks of producers and ours


def clock_limit(span: int) -> int:
    """However many payments are dated ahead, they must not push today's out of the window."""
    return time.time_ns() // 1000 + min(_MOST_SKEW, span // 10)


class LiveWindow:
    """Its parts change together, under the window's lock."""

    def __init__(
        self, table: WindowTable, form: PaymentFormat, catch_up: str, stopping: threading.Event
    ) -> None:
        self.span = parse_duration(table.span)
        self.store = Store(form, self.span, table.max_payments, table.max_left_out)
        self.window = self.store.window
        self.window.clock.limit = clock_limit(self.span)
        # One stray record among the first few payments must not change a status.
        self.window.left_out.allowed_count = int(table.max_left_out > 0)
        self.arrivals = Arrivals()
        self.layout = TopicLayout(form)
        self.positions = Positions()
        self.gaps = Gaps(parse_duration(table.max_future))
        self._catch_up, self._stopping = catch_up, stopping
        self._allowed_lag = max(seconds(catch_up), _LEAST_LAG_SECONDS)

    def add(self, messages: list[Message], taken: Taken, arrival: Arrival) -> Added:
        """The caller holds the window's lock."""
        window, decoded = self.window, taken.decoded
        window.clock.limit = max(window.clock.limit, clock_limit(self.span))
        added = self.store.commit(taken, arrival)
        self.gaps.observe(messages, decoded)
        unseen_for = min(time.monotonic() - self.positions.caught_up_to, time.time())
        unwritten_at = int((time.time() - unseen_for) * SECOND)
        # Until a payment has dated them, undated refusals count at LATEST, anew with each batch.
        if not self.arrivals.advances:
            self.store.leave_out([(LATEST, why, -n) for _, why, n in self.arrivals.undated])
        left_out = self.arrivals.observe(messages, decoded, window.horizon, unwritten_at)
        left_out += [(LATEST, reason, count) for _, reason, count in self.arrivals.undated]
        self.store.leave_out(left_out)
        return added

    def whole_from(self) -> int:
        with self.window.lock:
            return self.arrivals.whole_from(self.span)

    def why_too_old(self) -> str | None:
        horizon = self.window.span_start
        if topics := self.arrivals.topics_too_old(horizon, self.span):
            return (
                f"most of what is arriving in `{'`, `'.join(topics)}` is dated before "
                f"{format_time(horizon)}, where the window starts, and is dropped"
            )
        return None

    def report(self, problems: Problems) -> None:
        with self.window.lock:
            too_old, left_out = (
                self.why_too_old(),
                self.window.left_out.why_too_many(len(self.window)),
            )
        # Without the figures, which would be logged each time that they change.
        problems.report("payments_too_old", too_old and "most of what is arriving is too old")
        problems.report("payments_left_out", left_out and "over `max_left_out` cannot be read")

    def catch_up(self, moment: float) -> CoverageOf:
        """Wait, for at most `catch_up`, until the window holds all that was there at `moment`."""
        deadline = moment + seconds(self._catch_up)
        while not self.positions.wait_for(moment, min(deadline, time.monotonic() + 0.5)):
            if self._stopping.is_set():
                raise Stopping
            if time.monotonic() >= deadline:
                break
        return lambda start: self._coverage(moment, start)

    def read_backlog(self, stable_ends: Callable[[], dict[Partition, int]]) -> None:
        """Wait until it is nearly up to date, or has read all that can be read: an open
        transaction or a missing leader holds up every instance alike. The topics grow meanwhile,
        so the ends that count are recent ones."""
        recent, asked_at = self._allowed_lag / 2, time.monotonic()
        readable: dict[Partition, int] = {}
        while not self.positions.wait_for(time.monotonic() - recent, time.monotonic() + 0.5):
            if self._stopping.is_set():
                raise Stopping
            if time.monotonic() - asked_at > _LEAST_LAG_SECONDS / 2:
                offsets = self.positions.offsets
                if readable and all(offsets.get(p, -1) >= end for p, end in readable.items()):
                    return
                asked_at, readable = time.monotonic(), stable_ends()

    def why_lagging(self) -> str | None:
        caught_up_to = self.positions.caught_up_to
        is_late = time.monotonic() - caught_up_to > self._allowed_lag
        return self.positions.why_behind(caught_up_to) if is_late else None

    def add_gauges(self, metrics: Metrics) -> None:
        window = self.window

        def extent() -> float:
            oldest, newest = window.extent or (0, 0)
            return (newest - oldest) / SECOND

        def age() -> float:
            return time.time() - held[1] / SECOND if (held := window.extent) else float("nan")

        for name, meaning, read in (
            ("payments", "Payments in the window.", lambda: len(window)),
            ("accounts", "Accounts in the window.", lambda: window.state.count("accounts")),
            ("seconds", "From its oldest payment to its newest.", extent),
            ("bytes", "Memory that the window's arrays use.", lambda: window.state.bytes_used),
            ("cut_short", "1 while it is cut to fit.", lambda: window.floor > window.span_start),
            ("left_out", "Payments that it lacks.", lambda: window.left_out.total),
            (
                "too_many_left_out",
                "1 while it lacks too many.",
                lambda: window.left_out.is_too_many(len(window)),
            ),
        ):
            metrics.gauge(f"window_{name}", meaning, read)
        metrics.gauge("newest_payment_age_seconds", "By the wall clock.", age)
        meaning = "1 while most of what arrives is older than the window."
        metrics.gauge("payments_too_old", meaning, lambda: bool(self.why_too_old()))
        metrics.lag_gauge(self.positions.lag)

    def _coverage(self, moment: float, start: int) -> Coverage:
        offsets: dict[str, dict[str, int]] = {}
        for (topic, number), offset in sorted(self.positions.offsets.items()):
            offsets.setdefault(topic, {})[str(number)] = offset
        newest = min([self.window.clock.limit, *(at for at, _ in self.window.clock.newest[:1])])
        gaps = self.gaps.since(start, newest - self.span)
        if too_old := self.why_too_old():
            gaps.append(Notice("payments_too_old", too_old))
        if self.positions.caught_up_to < moment:
            why = self.positions.why_behind(moment)
            gaps.append(Notice("not_caught_up", f"within {self._catch_up}, {why}"))
        return replace(self.store.coverage("config"), offsets=offsets, gaps=tuple(gaps))
