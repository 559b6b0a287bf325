"""What is news in a scan, and what it does to the cases. The daemon and the backtest run this."""

import dataclasses
from collections.abc import Container
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert, CaseEvent, CaseNews, Changes, alert_id
from conan_stream.model.coverage import CoverageOf
from conan_stream.model.query import Query
from conan_stream.model.query_message import read_query
from conan_stream.model.time import format_time, parse_duration
from conan_stream.rings.cases import MUCH_MORE, Announced, Case, CaseBook
from conan_stream.rings.footprint import (
    PAID,
    SENT,
    TAKEN,
    Footprint,
    Role,
    combined,
    cut_to,
    largest_first,
    total,
)
from conan_stream.rings.scan import nominate
from conan_stream.rings.scan_settings import Nomination, ScanSettings
from conan_stream.rtfn.window import SlidingWindow

# A case's record also lists its last alert's accounts, and must fit a broker's default limit.
_MOST_RING_BYTES, _MOST_CASE_BYTES, _MOST_MERGED = 300_000, 400_000, 1000
_MOST_BLOCKS = 10_000  # that a scan record holds
_URGENCY: tuple[CaseEvent, ...] = ("opened", "reopened", "grew")


def scan_window(
    window: SlidingWindow, settings: ScanSettings, engine: EngineSettings
) -> list[Nomination]:
    exclude, hubs = engine.spelt(engine.exclude), engine.spelt(engine.hubs)
    return nominate(window, settings, exclude, engine.max_counterparties, hubs, every_ring=True)


def new_blocks(
    blocks: list[Nomination], seen_at: dict[str, int], now: int, span: int
) -> tuple[list[Nomination], dict[str, int]]:
    """Those that no scan has seen for a whole span, and the next `seen_at`."""
    recent = {query_id: at for query_id, at in seen_at.items() if at >= now - span}
    new = [block for block in blocks if recent.pop(block.query_id, None) is None]
    recent |= {block.query_id: now for block in blocks}
    return new, dict(list(recent.items())[-_MOST_BLOCKS:])


class News(NamedTuple):
    """An alert that is due."""

    event: CaseEvent
    case: Case  # with the alert's sequence, and in doubt until that is published
    ring: Nomination  # the one to ask about
    seen: Footprint  # all the case's rings in this window


class CaseScan:
    """`news` is to be published, and `updated` only to be stored. `book` is left as it is."""

    def __init__(
        self,
        book: CaseBook,
        rings: list[Nomination],
        window: SlidingWindow,
        settings: ScanSettings,
        engine: EngineSettings,
        now: int,
    ) -> None:
        self._window, self._engine, self._now = window, engine, now
        self._before, self._book = book, book.copy()
        newest = window.extent[1] if window.extent else window.horizon
        # The window may have moved on since the scan, which must not forget the scan's own rings.
        oldest = min((ring.last_paid for ring in rings), default=window.horizon)
        newest = min(newest, oldest + window.span) if rings and window.span else newest
        self.forget_before = min(window.horizon, oldest, newest - parse_duration(settings.remember))
        for case_id in book.obsolete(self.forget_before):
            self._book.remove(case_id)
        draft, due = self._book.copy(), []
        self.updated: list[Case] = []
        for case_id, own in self._by_case(draft, rings).items():
            case, news = self._judge(draft.cases[case_id], own)
            if news:
                due.append(news)
            elif case != book.cases[case_id]:
                self.updated.append(case)
        due.sort(key=lambda news: _URGENCY.index(news.event))
        # Nothing is stored of the rest, so the next scan finds the same news again.
        self.news, self.held_back = due[: settings.blocks], len(due[settings.blocks :])
        for news in self.news:
            self._book.put(news.case)
            for case_id in news.case.merged:
                self._book.remove(case_id)

    def _by_case(self, draft: CaseBook, rings: list[Nomination]) -> dict[str, list[Nomination]]:
        """Opens and merges cases in the draft. A ring falls apart as its payments expire, and can
        be cut up on purpose, so a case's rings are judged together."""
        by_case: dict[str, list[Nomination]] = {}
        for ring in rings:
            ring = ring._replace(footprint=_in_units(ring.footprint, self._engine.decimals))
            found = draft.matching(ring.footprint, self._now) or [self._opened(ring)]
            # A ring joins only cases that are in the window. To look like an old one is no growth.
            joined = [case for case in found if case.last_paid >= self._window.horizon] or found[:1]
            case, *others = sorted(joined, key=lambda c: (not c.sequence, c.opened_at, c.id))
            own = by_case.setdefault(case.id, [])
            for other in others:
                draft.remove(other.id)
                own += by_case.pop(other.id, [])
                case = _merged(case, other)
            own.append(ring)
            draft.put(case)
        return by_case

    def _opened(self, ring: Nomination) -> Case:
        """The same payments give the same id, on any instance and in a backtest."""
        case_id = "scan-" + alert_id(ring.query_id, ring.last_paid)[:16]
        return Case(
            id=case_id, opened_at=self._now, last_paid=ring.last_paid, accounts=ring.footprint
        )

    def _judge(self, case: Case, rings: list[Nomination]) -> tuple[Case, News | None]:
        seen = combined(chain(*(ring.footprint.items() for ring in rings)), Decimal.__add__)
        seen = cut_to(largest_first(seen), _MOST_RING_BYTES)
        last_paid = max(case.last_paid, *(ring.last_paid for ring in rings))
        event = self._event(case, rings, seen)
        if event is None and self._book.dismissal_of(case):
            # It learns nothing else, or it could be stretched a little at every scan.
            return replace(self._before.cases[case.id], last_paid=last_paid), None
        accounts = combined(chain(seen.items(), case.accounts.items()), max)
        case = replace(
            case,
            last_paid=last_paid,
            accounts=cut_to(accounts, _MOST_CASE_BYTES),
            most_sent=max(case.most_sent, total(seen, SENT)),
        )
        if event is None:
            return case, None
        case = replace(case, sequence=self._book.next_sequence(case), in_doubt=event)
        known = set(case.announced.accounts)
        newest = max(rings, key=lambda ring: _newness(ring.footprint, known))
        return case, News(event, case, newest, seen)

    def _event(self, case: Case, rings: list[Nomination], seen: Footprint) -> CaseEvent | None:
        if (before := self._before.cases.get(case.id)) is None:
            return "opened"
        has_merged = case.merged != before.merged
        if self._book.dismissal_of(case):
            stands = self._book.dismissal_of(case, self._now) and before.covers(seen)
            return None if stands and not has_merged else "reopened"
        if case.in_doubt:
            return case.in_doubt
        if has_merged or total(seen, PAID) >= MUCH_MORE * case.announced.volume:
            return "grew"
        recent = (ring.footprint for ring in rings if ring.last_paid > before.last_paid)
        return "grew" if any(_has_new_ends(ring, before.accounts) for ring in recent) else None

    def announce(self, news: News, coverage_of: CoverageOf | None) -> tuple[Alert, Case]:
        """The alert, and the case as it is once that has been published."""
        event, case, ring, seen = news
        query, before = read_query(ring.message, case.id), case.announced
        assert isinstance(query, Query), query
        engine = dataclasses.replace(self._engine, label=partial(self._book.label, now=self._now))
        try:
            alert = answer(self._window, replace(query, id=case.id), engine, "", coverage_of)
        except Exception as error:  # or the ring would crash every instance in turn
            alert = Alert.of_error("", case.id, error, query.labels)
        added, removed = seen.keys() - before.accounts, set(before.accounts) - seen.keys()
        changes = Changes(sorted(added), sorted(removed), before.flow, before.score)
        alert = replace(
            alert,
            # Work that is redone after a crash may find something else, and that gets another id.
            alert_id=alert_id(f"{case.id}/{event}/{alert.status}/{alert.flow}", before.count),
            sequence=case.sequence,
            case=CaseNews(case.id, event, format_time(case.opened_at), case.merged),
            changes=None if event == "opened" else changes,
        )
        volume = max(before.volume, total(seen, PAID))
        announced = Announced(before.count + 1, list(seen), volume, alert.flow, alert.score)
        return alert, replace(case, announced=announced, in_doubt=None)


def _in_units(footprint: Footprint, decimals: int) -> Footprint:
    """So that a stored case means the same if `decimals` is changed."""
    return {
        name: Role._make([*(amount.scaleb(-decimals) for amount in part[:4]), part.is_hub])
        for name, part in footprint.items()
    }


def _merged(case: Case, other: Case) -> Case:
    """One that was opened in this very scan has no id that anybody knows."""
    ids = [*other.merged, other.id] if other.sequence else []
    return replace(
        case,
        last_paid=max(case.last_paid, other.last_paid),
        accounts=combined(chain(case.accounts.items(), other.accounts.items()), max),
        most_sent=max(case.most_sent, other.most_sent),
        merged=[*case.merged, *ids][-_MOST_MERGED:],
    )


def _has_new_ends(ring: Footprint, known: Container[str]) -> bool:
    """On both sides, since one alone changes whenever a chain takes its next step."""
    return all(2 * total(_without(ring, known), end) >= total(ring, end) for end in (SENT, TAKEN))


def _without(footprint: Footprint, accounts: Container[str]) -> Footprint:
    return {name: part for name, part in footprint.items() if name not in accounts}


def _newness(ring: Footprint, known: set[str]) -> tuple[Decimal, Decimal]:
    return total(_without(ring, known), lambda part: part.moved), total(ring, PAID)
