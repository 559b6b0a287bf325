"""An alert in words, for people."""

from decimal import ROUND_CEILING, Decimal

from conan_stream.messages.alert import Alert
from conan_stream.payments.money import EXACT


def visible(text: str) -> str:
    """Characters that act rather than show, such as escapes and direction marks, are spelt out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def grouped(amount: str | None) -> str:
    return "" if amount is None else f"{Decimal(amount):,f}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def finding(alert: Alert) -> str:
    if alert.error:
        return f"The query was not answered: {alert.error.message}."
    if alert.status == "closed":
        if any(warning.code == "unknown_watch" for warning in alert.warnings):
            return "Nothing was cancelled."
        return "The watch has expired." if alert.event == "expired" else "The watch is cancelled."
    if alert.status == "no_flow":
        return _no_flow(alert)
    if not alert.density:
        return "No flow was found, but that is not proven: see the warnings."
    money = f"{grouped(alert.flow)} {alert.currency or ''}".strip()
    sides = f"from {counted(len(alert.sources), 'source')} to {counted(len(alert.sinks), 'sink')}"
    order = "in any order" if (alert.query or {}).get("ignore_time") else "in time order"
    density = EXACT.quantize(EXACT.divide(Decimal(alert.flow or 0), alert.size), _last_place(alert))
    sentence = f"Up to {money} moved {sides}, {order}: {density:,f} for each of the "
    sentence += f"group's {alert.size:,} accounts."
    if alert.status == "below_threshold":
        return f"{sentence} No group reaches the threshold."
    if alert.status == "inconclusive":
        return f"{sentence} That is below the threshold, but a group that reaches it may exist."
    return sentence


def is_trace(alert: Alert) -> bool:
    asked = alert.query or {}
    return bool(asked.get("sources")) != bool(asked.get("sinks"))


def is_trace_back(alert: Alert) -> bool:
    return is_trace(alert) and not (alert.query or {}).get("sources")


def _no_flow(alert: Alert) -> str:
    asked = alert.query or {}
    if is_trace(alert):
        end = "began" if is_trace_back(alert) else "came to rest"
        return f"The trace found no other account at which the money {end}."
    if asked.get("max_counterparties") or asked.get("skip_direct") or asked.get("exclude"):
        return (
            "No route that the rules allow leads from a source to a sink. Money may still have "
            "moved by one that they leave out."
        )
    return "No money could have moved from any of the sources to any of the sinks."


def rules(alert: Alert) -> list[str]:
    """What the answer rests on: each rule that was on, and what it hid."""
    asked, lines = alert.query or {}, []
    if limit := asked.get("max_counterparties"):
        hubs = counted(len(alert.stopped_at), "hub") if alert.stopped_at else "no hub"
        lines.append(
            f"Hubs, with more than {counted(limit, 'counterparty', 'counterparties')}, relay "
            f"nothing: the trail stopped at {hubs}."
        )
    if alert.flow_without_hubs not in (None, alert.flow):
        lines.append(f"If no hub relays, this group's flow is {grouped(alert.flow_without_hubs)}.")
    if asked.get("skip_direct"):
        between = "between suspects" if asked.get("suspects") else "from a source to a sink"
        amount = grouped(alert.skipped_direct)
        lines.append(f"Payments straight {between} carry nothing: {amount} was left out.")
    if asked.get("exclude"):
        lines.append(f"Money may not pass through {counted(len(asked['exclude']), 'account')}.")
    return lines


def proof(alert: Alert) -> str:
    if not alert.density or alert.density_bound is None:
        return ""
    seen = "" if alert.window.complete else " among the payments that were seen"
    if alert.optimal:
        return f"Proven: no group of the size asked for, or larger, is denser{seen}."
    bound = Decimal(alert.density_bound).quantize(_last_place(alert), ROUND_CEILING, EXACT)
    margin = alert.density_bound / alert.density - 1
    return f"Not proven best: no group is denser than {bound:,f}{seen}, {margin:.1%} more."


def _last_place(alert: Alert) -> Decimal:
    return Decimal(1).scaleb(-max(2, len((alert.flow or "").partition(".")[2])))
