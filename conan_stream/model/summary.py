"""An alert in words, for people."""

from decimal import ROUND_CEILING, Decimal
from functools import reduce
from typing import Any

from conan_stream.model.alert import Alert
from conan_stream.model.money import EXACT

_MOST_NAMED = 5
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


def visible(text: str) -> str:
    """Characters that act rather than show, such as escapes and direction marks, are spelt out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def grouped(amount: str | None) -> str:
    return "" if amount is None else f"{Decimal(amount):,f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    """In the largest unit that it holds twice."""
    unit, size = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), _UNITS[-1])
    return counted(max(1, round(seconds / size)), unit)


def money(alert: Alert, amount: str | None) -> str:
    return f"{grouped(amount)} {alert.currency or ''}".strip()


def warns(alert: Alert, code: str) -> bool:
    return any(warning.code == code for warning in alert.warnings)


def finding(alert: Alert) -> str:
    if alert.error:
        return f"The query was not answered: {alert.error.message}."
    if alert.status == "closed":
        if (terms := (alert.query or {}).get("dismiss")) is not None:
            return _dismissal(terms)
        if warns(alert, "unknown_watch"):
            return "Nothing was cancelled."
        return "The watch has expired." if alert.event == "expired" else "The watch is cancelled."
    if alert.status == "no_flow":
        return _no_flow(alert)
    if min_score_of(alert) is not None:
        return _screened(alert)
    if not alert.density and Decimal(alert.sent or 0):
        return _sent_and_returned(alert)
    if not alert.density:
        return "No flow was found, but that is not proven: see the warnings."
    sentence = _trail(alert) if is_trace(alert) else _group(alert)
    if alert.status == "below_threshold":
        routes = " by the routes that the rules allow" * _has_rules(alert)
        return f"{sentence} No group reaches the threshold{routes}."
    if alert.status == "inconclusive":
        return f"{sentence} That is below the threshold, but a group that reaches it may exist."
    return sentence


def _dismissal(terms: Any) -> str:
    if not terms:
        return "The case is not dismissed any more."
    until = f" until {terms['until']}" if terms["until"] else ""
    return f"The case is dismissed{until}: {terms['reason']}"


def case_news(alert: Alert) -> str:
    if alert.case is None:
        return ""
    what = {"opened": "is new", "grew": "has grown", "reopened": "is open again"}[alert.case.event]
    merged = f" It has taken in {counted(len(alert.case.merged), 'other case')}."
    return f"This case {what}." + merged * bool(alert.case.merged)


def min_score_of(alert: Alert) -> float | None:
    """None unless the score decides the status."""
    least = (alert.query or {}).get("min_score")
    return None if least is None else float(least)


def _screened(alert: Alert) -> str:
    least = min_score_of(alert) or 0
    passing = [lead for lead in alert.leads if lead.score > least]
    over = sum(lead.dismissed is None for lead in passing)
    verdict = f"{counted(over, 'lead scores', 'leads score')}" if over else "No lead scores"
    besides = ", apart from those that are dismissed" * (len(passing) > over)
    sentences = [f"{verdict} more than {least:g}{besides}."]
    if alert.density:
        sources, sinks = counted(len(alert.sources), "source"), counted(len(alert.sinks), "sink")
        sentences.append(_moved(alert, f"from {sources} to {sinks} of the list") + ".")
    elif not over:
        sentences.append("No flow was found on the routes that the rules allow.")
    if alert.status == "inconclusive":
        sentences.append("Something may have been missed: see the warnings.")
    elif alert.status == "below_threshold" and over:
        sentences.append("No group reaches `min_density`.")
    elif alert.status == "below_threshold" and not passing:
        sentences.append(
            "A low score proves nothing: a short chain, direct payments and most routes through "
            "a hub all score low."
        )
    return " ".join(sentences)


def _moved(alert: Alert, sides: str) -> str:
    order = "in any order" if (alert.query or {}).get("ignore_time") else "in time order"
    return f"Up to {money(alert, alert.flow)} moved {sides}, {order}"


def _density_in_words(alert: Alert) -> str:
    density = EXACT.quantize(EXACT.divide(Decimal(alert.flow or 0), alert.size), _last_place(alert))
    return f"{density:,f} for each of the group's {alert.size:,} accounts"


def _group(alert: Alert) -> str:
    sides = f"from {counted(len(alert.sources), 'source')} to {counted(len(alert.sinks), 'sink')}"
    return f"{_moved(alert, sides)}: {_density_in_words(alert)}."


def _trail(alert: Alert) -> str:
    is_back = is_trace_back(alert)
    ends, noun = (alert.sources, "origin") if is_back else (alert.sinks, "end")
    start = counted(len(alert.sources), "origin" if is_back else "source")
    finish = counted(len(alert.sinks), "sink" if is_back else "end")
    sentences = [_moved(alert, f"from {start} to {finish}") + "."]
    if Decimal(alert.sent or 0):  # an alert of an earlier release lacks it
        sentences.append(_sent_and_returned(alert))
    hubs = {stop.account for stop in alert.stopped_at}
    if at_hubs := [Decimal(end.amount) for end in ends if end.account in hubs]:
        which = f"The {noun}" if len(ends) == 1 else f"Of the {noun}s, {len(at_hubs):,}"
        are = "is a hub" if len(at_hubs) == 1 else "are hubs"
        sentences.append(f"{which} {are}, with {reduce(EXACT.add, at_hubs):,f}.")
    if not is_whole_trail(alert):
        sentences.append(
            f"This is only a part of the trail, chosen for its density: {_density_in_words(alert)}."
        )
    return " ".join(sentences)


def _sent_and_returned(alert: Alert) -> str:
    sent, returned = grouped(alert.sent), grouped(alert.returned)
    returned = (
        "none" if not Decimal(alert.returned or 0) else "all" if returned == sent else returned
    )
    if is_trace_back(alert):
        return f"Of the {sent} received, {returned} was the sinks' own money that came back."
    return f"Of the {sent} sent, {returned} came back."


def is_trace(alert: Alert) -> bool:
    asked = alert.query or {}
    return bool(asked.get("sources")) != bool(asked.get("sinks"))


def is_trace_back(alert: Alert) -> bool:
    return is_trace(alert) and not (alert.query or {}).get("sources")


def takes_everyone(alert: Alert) -> bool:
    """A trace, a screening or a scan's ring, whose `k` left no group to choose."""
    everyone, asked = alert.curve[-1].size if alert.curve else alert.size, alert.query or {}
    is_for_leads = asked.get("screen") or alert.labels.get("scan") == "relay"
    return is_whole_trail(alert) or bool(is_for_leads and (asked.get("k") or 0) >= everyone)


def is_whole_trail(alert: Alert) -> bool:
    """A trace whose `k` took every account, so that no group was chosen. The curve has them all."""
    everyone = alert.curve[-1].size if alert.curve else alert.size
    return is_trace(alert) and int((alert.query or {}).get("k") or everyone) >= everyone


def _has_rules(alert: Alert) -> bool:
    return any(
        map((alert.query or {}).get, ("max_counterparties", "hubs"))
    ) or _leaves_payments_out(alert)


def _leaves_payments_out(alert: Alert) -> bool:
    return any(map((alert.query or {}).get, ("skip_direct", "exclude")))


def is_qualified(alert: Alert) -> bool:
    """Nothing was found, but only on the routes that were allowed. That is no all-clear."""
    return alert.status in ("no_flow", "below_threshold") and _has_rules(alert)


def _no_flow(alert: Alert) -> str:
    if is_trace(alert):
        moved = "received from" if is_trace_back(alert) else "paid to"
        return (
            f"Nothing was {moved} another account"
            + ", by the rules" * _leaves_payments_out(alert)
            + "."
        )
    if _has_rules(alert):
        return (
            "No route that the rules allow leads from a source to a sink. Money may still have "
            "moved by one that they leave out."
        )
    return "No money could have moved from any of the sources to any of the sinks."


def rules(alert: Alert) -> list[str]:
    """What the answer rests on: each rule that was on, and what it hid."""
    asked, lines = alert.query or {}, []
    if alert.flow is None:
        return []
    limit, known = asked.get("max_counterparties"), asked.get("hubs")
    if limit or known:
        which = [f"with more than {counted(limit or 0, 'counterparty', 'counterparties')}"]
        which = which * bool(limit) + ["listed in `hubs`"] * bool(known)
        lines.append(
            f"Hubs, {' or '.join(which)}, relay nothing: the trail "
            f"{'begins' if is_trace_back(alert) else 'stopped'} at {_hubs_reached(alert)}."
        )
    if alert.flow_without_hubs not in (None, alert.flow):
        lines.append(f"If no hub relays, this group's flow is {grouped(alert.flow_without_hubs)}.")
    if asked.get("skip_direct"):
        between = "between suspects" if asked.get("suspects") else "from a source to a sink"
        amount = grouped(alert.skipped_direct)
        lines.append(f"Payments straight {between} carry nothing: {amount} was left out.")
    if alert.set_aside:
        lines.append(f"{counted(len(alert.set_aside), 'hub')} on the list had to be set aside.")
    if asked.get("exclude"):
        lines.append(f"Money may not pass through {counted(len(asked['exclude']), 'account')}.")
    return lines


def _hubs_reached(alert: Alert) -> str:
    hubs = counted(len(alert.stopped_at), "hub")
    if warns(alert, "stopped_at_truncated"):
        return f"more than the {hubs} listed"
    # An alert that is too large for the broker loses all of these before it loses a hub.
    if warns(alert, "alert_truncated") and not (alert.paths or alert.intermediaries or alert.curve):
        return f"perhaps more than the {hubs} listed"
    return hubs if alert.stopped_at else "no hub"


def what_changed(alert: Alert) -> str:
    if (changes := alert.changes) is None:
        return ""
    parts = [
        f"{verb} {', '.join(names[:_MOST_NAMED])}"
        + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
        for verb, names in (("added", changes.added), ("removed", changes.removed))
        if names
    ]
    if changes.flow_before is not None:
        parts.append(f"the flow was {money(alert, changes.flow_before)}")
    if changes.score_before:
        parts.append(f"the score was {changes.score_before:g}")
    return f"Since the last alert: {'; '.join(parts)}." if parts else ""


def rings_apart(alert: Alert) -> str:
    if len(alert.rings) < 2 or min_score_of(alert) is not None:
        return ""
    return (
        f"These accounts form {len(alert.rings):,} separate rings: no route joins one to another."
    )


def proof(alert: Alert) -> str:
    if not alert.density or alert.density_bound is None or takes_everyone(alert):
        return ""
    seen = "" if alert.window.complete else " among the payments that were seen"
    if alert.optimal:
        return f"Proven: no group of the size asked for, or larger, is denser{seen}."
    bound = Decimal(alert.density_bound).quantize(_last_place(alert), ROUND_CEILING, EXACT)
    margin = alert.density_bound / alert.density - 1
    return f"Not proven best: no group is denser than {bound:,f}{seen}, {margin:.1%} more."


def _last_place(alert: Alert) -> Decimal:
    return Decimal(1).scaleb(-max(2, len((alert.flow or "").partition(".")[2])))
