"""What a watch has published, and whether a new result is worth an alert."""

import hashlib
from decimal import Decimal
from fractions import Fraction
from functools import reduce

import msgspec

from conan_stream.engine.settings import EngineSettings
from conan_stream.model.alert import Alert, Changes, Event, Lead, alert_id, encode_json
from conan_stream.model.money import EXACT
from conan_stream.model.query import Cancel, Query
from conan_stream.model.summary import is_trace, min_score_of, takes_everyone, warns
from conan_stream.model.time import EARLIEST, LATEST, parse_time
from conan_stream.watch.following import MISSED, TOO_LARGE

_ALL_CLEAR = ("no_flow", "below_threshold")


class Published(msgspec.Struct, frozen=True):
    """Part of a watch record's format. The group is that of the last `found` alert."""

    count: int = 0  # alerts so far
    status: str = ""  # of the last one
    raised: bool = False
    sources: list[str] = []
    sinks: list[str] = []
    size: int = 0
    flow: str = "0"
    # The next alert may or may not have been published, so the next result is published anyway.
    in_doubt: bool = False
    members_digest: str = ""  # stands for `sources` and `sinks` where those would not fit
    evidence_digest: str = ""  # of the `paths`
    score: float = 0.0
    oldest: int = LATEST  # the time of the oldest payment in the evidence
    began: dict[str, int] = {}  # and of that in each member's paths, where it is another
    hubs: list[str] = []  # among the members
    holdings_digest: str = ""  # of where a trace's money is
    trail_doubts: int = 0  # of the last alert; they never go away

    def abridged(self) -> "Published":
        if not self.sources:
            return self
        digest = _digest((self.sources, self.sinks))
        return msgspec.structs.replace(
            self, sources=[], sinks=[], began={}, hubs=[], members_digest=digest
        )

    def shows(self, alert: Alert) -> bool:
        return self.evidence_digest == _digest(alert.paths)

    def names_another_group_than(self, alert: Alert) -> bool:
        is_listed = self.status == alert.status == "found" and bool(self.sources)
        is_listed = is_listed and min_score_of(alert) is None and not takes_everyone(alert)
        return is_listed and _members(alert) != (self.sources, self.sinks)

    def after(self, alert: Alert) -> "Published":
        if alert.status == "found":
            group = *_members(alert), alert.size, _flow(alert)
            members, times = {*group[0], *group[1]}, _evidence_times(alert)
            oldest = min(times.values(), default=LATEST)
            return Published(
                self.count + 1,
                alert.status,
                True,
                *group,
                evidence_digest=_digest(alert.paths),
                score=alert.score,
                oldest=oldest,
                began={name: at for name, at in times.items() if at > oldest and name in members},
                hubs=[stop.account for stop in alert.stopped_at if stop.account in members],
                holdings_digest=_holdings(alert),
                trail_doubts=_trail_doubts(alert),
            )
        raised = self.raised and alert.event != "cleared"
        return msgspec.structs.replace(
            self,
            count=self.count + 1,
            status=alert.status,
            raised=raised,
            in_doubt=False,
            trail_doubts=_trail_doubts(alert),
        )

    def changes_in(self, alert: Alert) -> Changes:
        """Since the last `found` alert, if that still stands. No account is named where either
        group is unknown."""
        before = {*self.sources, *self.sinks} if self.raised else set()
        now = {name for side in _members(alert) for name in side}
        if alert.error or (self.raised and self.members_digest):
            now = before
        flow, score = (self.flow, self.score) if self.raised else (None, 0.0)
        return Changes(sorted(now - before), sorted(before - now), flow, score)

    def has_aged_out(self, alert: Alert, event: Event, horizon: int) -> bool:
        """Whether the watch clears, or loses an account, as the evidence for that has expired."""
        leads = (lead for lead in alert.leads if lead.dismissed is not None)
        dismissed = {name for lead in leads for name in lead.sources + lead.sinks}
        lost = set(self.changes_in(alert).removed) - dismissed
        if event == "cleared" and self.raised:
            return self.oldest < horizon and bool(lost or not dismissed)
        if is_trace(alert):  # an end that the money now passes has paid it on, or is no hub now
            passed = {middle.account for middle in alert.intermediaries}
            if horizon > EARLIEST and lost.intersection(passed, self.hubs):
                return True
            lost -= passed
        return any(self.began.get(name, self.oldest) < horizon for name in lost)


def _evidence_times(alert: Alert) -> dict[str, int]:
    """For each account at which a path starts or ends, when the oldest such path began."""
    times: dict[str, int] = {}
    for path in [*alert.paths, *(path for lead in _leads_over(alert) for path in lead.paths)]:
        began = parse_time(path.payments[0].time)
        for name in (path.payments[0].payer, path.payments[-1].payee):
            times[name] = min(began, times.get(name, LATEST))
    return times


def _holdings(alert: Alert) -> str:
    ends = sorted((end.account, end.amount) for end in alert.sinks)
    return _digest((ends, sorted(stop.account for stop in alert.stopped_at), alert.returned))


def _trail_doubts(alert: Alert) -> int:
    return sum(warns(alert, notice.code) for notice in (MISSED, TOO_LARGE))


def _leads_over(alert: Alert, share: Fraction = Fraction(1)) -> list[Lead]:
    """Those that score more than this share of `min_score`, and are not dismissed."""
    least = Fraction(str(min_score_of(alert) or 0)) * share
    counted = (lead for lead in alert.leads if lead.dismissed is None)
    return [lead for lead in counted if Fraction(str(lead.score)) > least]


def _ends(leads: list[Lead]) -> tuple[list[str], list[str]]:
    sources = sorted(name for lead in leads for name in lead.sources)
    return sources, sorted(name for lead in leads for name in lead.sinks)


def _members(alert: Alert) -> tuple[list[str], list[str]]:
    """Where the score decides, the ordinary members come and go, and only the accused count."""
    if min_score_of(alert) is not None:
        return _ends(_leads_over(alert))
    sources, sinks = (sorted(m.account for m in side) for side in (alert.sources, alert.sinks))
    return sources, sinks


def _flow(alert: Alert) -> str:
    if min_score_of(alert) is None:
        return alert.flow or "0"
    return f"{reduce(EXACT.add, (Decimal(lead.flow) for lead in _leads_over(alert))):f}"


def _digest(value: object) -> str:
    return hashlib.sha256(encode_json(value)).hexdigest()[:16]


def event_for(
    alert: Alert,
    published: Published,
    query: Query,
    settings: EngineSettings,
    flow_of_last_group: Fraction | None,
) -> Event | None:
    """None if the watch stays silent. `flow_of_last_group` is what the last group moves now, if
    all its members still have a route."""
    is_followed = query.watch is not None and query.watch.follow
    has_new_doubt = _trail_doubts(alert) > published.trail_doubts
    if alert.status == "found":
        if not published.raised:
            return "raised"
        must_speak = published.in_doubt or published.status != "found" or has_new_doubt
        must_speak = must_speak or (is_followed and _holdings(alert) != published.holdings_digest)
        return (
            "changed"
            if must_speak or _has_changed(alert, published, settings, flow_of_last_group)
            else None
        )
    if published.count == 0:
        return "answered"
    if alert.error:
        return "changed" if published.status != alert.status or published.in_doubt else None
    if alert.status == "inconclusive":
        # A gap or a deadline passes, but an all-clear that the payments belie must not stand.
        is_lasting = alert.window.complete and alert.optimal
        is_lasting = is_lasting and all(notice.code != "deadline" for notice in alert.warnings)
        # Nor must a followed trace's finding, once all its money has come back.
        is_belied = published.status in _ALL_CLEAR or (is_followed and published.status == "found")
        return "changed" if has_new_doubt or (is_lasting and is_belied) else None
    floor = Fraction(query.min_density or 0) * (1 - settings.clear_margin)
    is_clear = alert.status == "no_flow" or Fraction(alert.density_bound or 0) < floor
    if min_score_of(alert) is not None and alert.optimal:
        is_clear = is_clear or not _leads_over(alert, 1 - settings.clear_margin)
    if published.raised and not published.in_doubt:
        has_recovered = published.status in ("failed", "rejected")
        return "cleared" if is_clear or has_recovered else None
    return "cleared" if published.in_doubt or published.status in ("failed", "rejected") else None


def _has_changed(
    alert: Alert,
    published: Published,
    settings: EngineSettings,
    flow_of_last_group: Fraction | None,
) -> bool:
    flow, before = Fraction(_flow(alert)), Fraction(published.flow)
    if min_score_of(alert) is not None and not published.members_digest:
        # A lead that was named stays so until it has fallen through the margin.
        named = {*published.sources, *published.sinks}
        lingering = _leads_over(alert, 1 - settings.clear_margin)
        standing = [
            lead
            for lead in lingering
            if lead in _leads_over(alert) or named.intersection(lead.sources + lead.sinks)
        ]
        if _ends(standing) != (published.sources, published.sinks):
            return True
        flow = sum((Fraction(lead.flow) for lead in standing), Fraction(0))
    elif published.members_digest:
        if _digest(_members(alert)) != published.members_digest:
            return True
    elif _members(alert) != (published.sources, published.sinks):
        kept = flow_of_last_group
        if kept is None or kept / published.size < flow / alert.size:
            return True
        flow = kept  # the group that was named is still as dense as any
    return abs(flow - before) > before * settings.change_share


def with_event(alert: Alert, event: Event, is_followed: bool = False) -> Alert:
    """Work that is redone after a crash may find something else, and that gets another id."""
    news = encode_json([alert.alert_id, event, alert.status, alert.flow, _members(alert)])
    if is_followed:
        news += encode_json([_holdings(alert), _trail_doubts(alert)])
    return msgspec.structs.replace(alert, event=event, alert_id=alert_id(news.decode()))


def closed(message: Query | Cancel, event: Event, identity: str) -> Alert:
    return Alert(
        alert_id=identity, query_id=message.id, status="closed", event=event, labels=message.labels
    )
