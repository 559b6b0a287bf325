"""An alert's leads in plain words, for the terminal and the page."""

import math
from decimal import Decimal

from conan_stream.model.alert import Alert, Lead, Mule
from conan_stream.model.summary import counted, duration, grouped, min_score_of, money
from conan_stream.report.names import Names, abbreviated

_NAMED = 5


def leads_to_show(alert: Alert, most: int) -> list[Lead]:
    """Beside a lead that passes the threshold, the others are left to the alert itself."""
    least = min_score_of(alert) or 0
    shown = [lead for lead in alert.leads if lead.score > least] or alert.leads
    return sorted(shown, key=lambda lead: lead.dismissed is not None)[:most]


def headline(alert: Alert, number: int, lead: Lead, names: Names) -> str:
    least = min_score_of(alert)
    is_low = least is not None and lead.score <= least
    sources, sinks = lead_ends(lead)
    case = f" It is of the case {lead.case}" if lead.case else ""
    case += f", which is dismissed: {lead.dismissed}" if lead.dismissed else "." * bool(case)
    return (
        f"Lead {number}, score {lead.score:.1f}{' (under the threshold)' * is_low}: "
        f"{money(alert, lead.flow)} from {names.some(sources, _NAMED)} to "
        f"{names.some(sinks, _NAMED)}, through {counted(len(lead.intermediaries), 'mule')}.{case}"
    )


def lead_ends(lead: Lead) -> tuple[list[str], list[str]]:
    """Those on the list come first."""
    sources = lead.sources + [path.payments[0].payer for path in lead.paths]
    sinks = lead.sinks + [path.payments[-1].payee for path in lead.paths]
    return list(dict.fromkeys(sources or lead.other_ends)), list(
        dict.fromkeys(sinks or lead.other_ends)
    )


def reasons(lead: Lead) -> str:
    """Each can be checked against the payments."""
    sentences = []
    if shares := [Decimal(m.gave) / Decimal(m.took) for m in lead.mules if m.took and m.gave]:
        span = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
        who = f"Its {len(shares)} largest mules each" if len(shares) > 1 else "Its mule"
        if 1 < len(shares) == len(lead.intermediaries):
            who = f"Its {len(shares)} mules each"
        longest = max(mule.seconds_held for mule in lead.mules)
        wait = f", and held it for at most {duration(longest)} on average"
        wait = wait if longest >= 2 else " at once"
        sentences.append(f"{who} passed on {span} of the ring's money{wait}.")
    if lead.chain > 1:
        sentences.append(f"The money went through {lead.chain:g} mules in a row.")
    if lead.rejoins >= 1:
        sentences.append(f"Its routes part and meet again {counted(int(lead.rejoins), 'time')}.")
    if lead.listed_ends > 2:
        sentences.append(f"It joins {lead.listed_ends:g} accounts of the list.")
    if lead.rarity >= 1:
        sentences.append(
            f"Under {math.exp(-lead.rarity):.0%} of the window's payments are as large."
        )
    if lead.chain and lead.coverage < 1:
        sentences.append(f"{lead.coverage:.0%} of its mules lie between accounts of the list.")
    sentences.append(f"On average it was {lead.purity:.0%} of its mules' business.")
    return " ".join(sentences)


def conduct(mule: Mule, names: Names) -> str:
    name, took, gave = abbreviated(names.instead_of(mule.account)), mule.took, mule.gave
    if took is None:  # an alert of an earlier release
        took, gave = mule.received, mule.passed
    has_more = Decimal(mule.received) + Decimal(mule.paid) > Decimal(took) + Decimal(gave or 0)
    more = f" In all it received {grouped(mule.received)} and paid {grouped(mule.paid)}." * has_more
    return (
        f"{name} received {grouped(took)} and passed on {grouped(gave)} "
        f"{_delay(mule.seconds_held)}.{more}"
    )


def _delay(seconds: float) -> str:
    if seconds < 0:  # with `ignore_time`
        return "but before it arrived"
    return f"after {duration(seconds)}" if seconds >= 2 else "at once"
