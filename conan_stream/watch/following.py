"""A followed trace: one whose payments stay with it when they leave the window.

    the window ──> the trail's record ──> a private window ──> the engine

Each look brings the record up to date. Money can newly reach an account only by a payment that is
in the window, and all that it does from there is later still, so the window has what is needed.
"""

import dataclasses
import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import AbstractContextManager

import numpy as np
from msgspec.structs import replace

from conan_stream.densest.network.reach import BACKWARD, FORWARD
from conan_stream.densest.network.walker import RouteRules
from conan_stream.densest.partial.reading import distinct
from conan_stream.engine.asked import Asked, resolve
from conan_stream.engine.coverage import scope_of
from conan_stream.engine.ledger import Ledger, ledger_of
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.store import Store
from conan_stream.jit.arrays import Int64s
from conan_stream.model.alert import Notice
from conan_stream.model.batch import Batch, Texts
from conan_stream.model.coverage import Coverage, CoverageOf
from conan_stream.model.query import Query
from conan_stream.model.standing import StandingPayment, payments_in
from conan_stream.model.time import EARLIEST, LATEST, format_time
from conan_stream.rtfn.table import ABSENT
from conan_stream.rtfn.window import MAX_PAYMENTS, SlidingWindow
from conan_stream.watch import trail_record
from conan_stream.watch.changes import ChangeTracker, EarliestChange
from conan_stream.watch.trail_record import TrailRecord

MISSED = Notice(
    "trail_incomplete",
    "some payments may have left the window before this watch saw them, or saw them reversed, so "
    "the money may be elsewhere; trace it in a history",
)
TOO_LARGE = Notice(
    "trail_too_large",
    "the trail has grown too large to keep, so this is the trace of the window alone; exclude the "
    "busiest accounts, or follow fewer sources in each watch",
)
_NOBODY = "nobody\u212b"  # no account has this name, since names are held in NFC
_STORES_A_SPAN = 20  # how often a trail that has not changed is packed again, for its `read_to`


class Follower:
    """`packed` is what to store. Given that, another process carries on from there."""

    def __init__(self, packed: bytes = b"") -> None:
        self.packed, self._record = packed, None if not packed else TrailRecord.unpacked(packed)
        self._packed_at = EARLIEST
        self._change: EarliestChange | None = None
        self._earliest_unread = LATEST
        self._live: Asked | None = None
        self._coverage = Coverage()
        self.version = 0  # rises whenever the trace may have changed

    def advance(
        self,
        window: SlidingWindow,
        changes: ChangeTracker,
        query: Query,
        settings: EngineSettings,
        coverage_of: CoverageOf | None,
    ) -> None:
        """Take in what the window holds now. If it is interrupted, nothing is lost."""
        was_running = self._change is not None
        change = self._change or changes.earliest_change()
        with window.pinned():
            with window.lock:
                ledger = Ledger(window, replace(query, start=None, end=None), coverage_of)
                horizon, now = window.horizon, window.clock.time
                now = now if now is not None else (window.extent or (EARLIEST,))[0]
                self._earliest_unread = min(self._earliest_unread, change.take())
            asked, old = resolve(ledger, query, settings), self._record
            if old is None or old.decimals != settings.decimals:
                lost = bool(self.packed)
                old = TrailRecord(decimals=settings.decimals, origin=horizon, horizon=horizon)
                old = replace(old, read_to=now, may_have_missed=lost)
            new = old if old.is_too_large else _Update(old, ledger, asked, horizon).run(settings)
        gaps = ledger.coverage.gaps
        # A window that is behind catches up, but what else it lacks leaves it unseen.
        is_lacking = not ledger.seen.complete and {gap.code for gap in gaps} != {"not_caught_up"}
        unread_from = EARLIEST if is_lacking else self._earliest_unread
        if old.read_to > EARLIEST or not was_running:
            unread_from = min(unread_from, old.read_to)
        missed = old.may_have_missed or max(unread_from, old.horizon) < horizon
        new = replace(new, may_have_missed=missed)
        has_changed = new != old or self._live is None
        read_to = max(old.read_to, EARLIEST if gaps else now)
        self._record = replace(new, horizon=max(old.horizon, horizon), read_to=read_to)
        if has_changed or read_to - self._packed_at > (window.span or LATEST) // _STORES_A_SPAN:
            self.packed, self._packed_at = self._record.packed(), read_to
        if len(self.packed) > trail_record.MOST_BYTES:
            self.give_up()
        gaps = (*(doubt.notice for doubt in ledger.doubts if doubt.forbids_all_clear),)
        self.version += has_changed or bool(gaps) != bool(self._coverage.gaps)
        self._coverage, self._live = dataclasses.replace(ledger.coverage, gaps=gaps), asked
        self._change, self._earliest_unread = change, LATEST

    def give_up(self) -> bool:
        """Keep no more payments. Returns False if that has been done already."""
        record = self._record
        if record is None or record.is_too_large:
            return False
        self._record = _emptied(record)
        self.packed, self.version = self._record.packed(), self.version + 1
        return True

    @property
    def has_payments(self) -> bool:
        """If not, the window answers: it can tell a misspelt source, and needs no room."""
        return bool(self._record and self._record.payments)

    def ledger(
        self, window: SlidingWindow, query: Query, coverage_of: CoverageOf | None
    ) -> AbstractContextManager[Ledger]:
        record = self._record
        assert record is not None
        own = (MISSED,) * record.may_have_missed + (TOO_LARGE,) * record.is_too_large
        if not record.payments:

            def with_own(start: int) -> Coverage:
                coverage = coverage_of(start) if coverage_of else Coverage()
                return dataclasses.replace(coverage, gaps=coverage.gaps + own)

            return ledger_of(window, query, with_own)
        if query.start is not None and query.start < record.origin:
            message = f"the timespan starts before the trail, at {format_time(record.origin)}"
            own += (Notice("starts_before_window", message),)
        store = Store(PaymentFormat())
        store.add_payments(_as_counted(record))
        coverage = dataclasses.replace(self._coverage, gaps=self._coverage.gaps + own)
        return ledger_of(store.window, query, lambda _: coverage)

    def resolve(self, ledger: Ledger, query: Query, settings: EngineSettings) -> Asked:
        """The hubs are the trail's. Only the window knows a source that has paid nothing."""
        record, live, asked = self._record, self._live, resolve(ledger, query, settings)
        assert record is not None and live is not None
        rules = asked.rules._replace(hubs=np.union1d(asked.rules.hubs, _held(ledger, record.hubs)))
        if not record.payments:
            return asked._replace(rules=rules)
        # No account is counted again, since the payments here are not all of its own statement.
        rules = rules._replace(hub_limit=rules.hub_limit and MAX_PAYMENTS)
        unknown = {name: alike for name, alike in live.unknown.items() if name in asked.unknown}
        return asked._replace(rules=rules, unknown=unknown, doubts=live.doubts * bool(unknown))


class _Update:
    """One look's work on a record, which stays as it is."""

    def __init__(self, old: TrailRecord, ledger: Ledger, asked: Asked, horizon: int) -> None:
        self._old, self._ledger, self._asked, self._horizon = old, ledger, asked, horizon
        self._sources = {*old.sources, *asked.named.sources}
        self._since, self._hubs = dict(old.since), set(old.hubs)
        self._payments = Counter[StandingPayment]()  # copies with no id are one payment each
        self._known = self._sources, self._since, self._hubs
        self._count = 0
        self._statements = defaultdict[str, set[StandingPayment]](set)

    def run(self, settings: EngineSettings) -> TrailRecord:
        old = self._old
        # A payment that the window lacks was reversed, unless the window is still being filled.
        is_judge = settings.reversals and self._ledger.seen.complete
        is_judge = is_judge and self._horizon >= old.horizon
        self._keep(p for p in old.payments if p.time < self._horizon or not is_judge)
        try:
            self._read(sorted(self._sources), (FORWARD,))
            self._take_in([name for name in self._since if name not in self._hubs])
            self._spread()
        except OverflowError:
            return _emptied(replace(old, hubs=sorted(self._hubs)))
        return replace(
            old,
            sources=sorted(self._sources),
            since={name: at for name, at in self._since.items() if name not in self._hubs},
            hubs=sorted(self._hubs),
            payments=sorted(filter(self._is_needed, self._payments.elements())),
        )

    def _spread(self) -> None:
        """Visit each account that the money reaches, at the earliest time that it can."""
        query, (start, end, ignore_time) = self._asked.query, scope_of(self._asked.query)
        arrivals, done = [(start, name) for name in sorted(self._sources)], set(query.exclude)
        new: set[str] = set()  # they are read together, once the first of them is needed
        while arrivals:
            arrival, name = heapq.heappop(arrivals)
            if name in done:
                continue
            done.add(name)
            if name in new:
                self._since |= dict.fromkeys(sorted(new), max(self._horizon, self._old.origin))
                self._take_in(sorted(new))
                new.clear()
            for p in () if name in self._hubs else self._statements[name]:
                if p.payer == name and arrival <= p.time <= end and self._counts(p, name):
                    heapq.heappush(arrivals, (start if ignore_time else p.time, p.payee))
                    if not any(p.payee in known for known in (done, *self._known)):
                        new.add(p.payee)

    def _take_in(self, names: list[str]) -> None:
        """A hub by the window alone is not read at all."""
        ledger, rules = self._ledger, self._asked.rules
        self._hubs.update(ledger.names_of(ledger.hubs_among(rules, _held(ledger, names)).hubs))
        self._read([name for name in names if name not in self._hubs], (FORWARD, BACKWARD))
        for name in names if rules.hub_limit else ():
            own = (p for p in self._statements[name] if self._counts(p, name))
            if len({p.payee if p.payer == name else p.payer for p in own}) > rules.hub_limit:
                self._hubs.add(name)

    def _read(self, names: list[str], ways: tuple[int, ...]) -> None:
        """Raises OverflowError if the trail is then too large."""
        ledger, most = self._ledger, trail_record.MOST_PAYMENTS
        reader, accounts = ledger.reader(RouteRules()), _held(ledger, names)
        slots = distinct(*(reader.all_of(accounts, way, most) for way in ways))
        self._keep(payments_in(ledger.batch_of(slots[: most + 1])))
        if len(slots) > most or self._count > most:
            raise OverflowError

    def _keep(self, payments: Iterable[StandingPayment]) -> None:
        for payment, copies in Counter(payments).items():
            self._count += max(0, copies - self._payments[payment])
            self._payments[payment] = max(copies, self._payments[payment])
            self._statements[payment.payer].add(payment)
            self._statements[payment.payee].add(payment)

    def _counts(self, payment: StandingPayment, name: str) -> bool:
        """Whether it belongs to the statement that is kept of this account."""
        if name in self._sources:
            return payment.payer == name and payment.time >= self._old.origin
        return name not in self._hubs and payment.time >= self._since.get(name, LATEST)

    def _is_needed(self, payment: StandingPayment) -> bool:
        return self._counts(payment, payment.payer) or self._counts(payment, payment.payee)


def _held(ledger: Ledger, names: list[str]) -> Int64s:
    numbers = ledger.look_up(names)[0]
    held: Int64s = numbers[numbers != ABSENT]
    return held


def _emptied(record: TrailRecord) -> TrailRecord:
    return replace(record, since={}, payments=[], is_too_large=True)


def _as_counted(record: TrailRecord) -> Batch:
    """A payment that is kept for one account may be older than the other's statement. It then goes
    to or from nobody, with no id that could make it seem another's copy."""
    rows = []
    for id, payer, payee, amount, time in record.payments:
        payer = payer if time >= record.since.get(payer, time) else _NOBODY
        payee = payee if time >= record.since.get(payee, time) else _NOBODY
        rows.append(("" if _NOBODY in (payer, payee) else id, payer, payee, amount, time))
    ids, payers, payees, amounts, times = zip(*rows, strict=True)
    texts = Texts.of(ids), Texts.of(payers), Texts.of(payees)
    return Batch(*texts, np.array(amounts), np.array(times))
