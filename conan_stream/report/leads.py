"""An alert's leads in plain words, for the terminal and the page."""

from decimal import Decimal

from conan_stream.model.alert import Alert, Lead, Mule
from conan_stream.model.summary import counted, duration, grouped, min_score_of, money
from conan_stream.report.names import Names, abbreviated

_NAMED = 5


def leads_to_show(alert: Alert, most: int) -> list[Lead]:
    """Beside a lead that passes the threshold, the others are left to the alert itself."""
    least = min_score_of(alert) or 0
    return ([lead for lead in alert.leads if lead.score > least] or alert.leads)[:most]


def headline(alert: Alert, number: int, lead: Lead, names: Names) -> str:
    least = min_score_of(alert)
    is_low = least is not None and lead.score <= least
    return (
        f"Lead {number}, score {lead.score:.1f}{' (under the threshold)' * is_low}: "
        f"{money(alert, lead.flow)} from {names.some(lead.sources, _NAMED)} to "
        f"{names.some(lead.sinks, _NAMED)}, through {counted(len(lead.intermediaries), 'mule')}."
    )


def reasons(lead: Lead) -> str:
    links, ends, hops = (f"{round(count, 1):g}" for count in (lead.links, lead.ends, lead.hops))
    return (
        f"The money was spread over {links} links and {ends} ends, and took {hops} hops. On "
        f"average it was {lead.purity:.0%} of its intermediaries' business, and {lead.stake:.0%} "
        "of its sources' or its sinks', whichever is less. The intermediaries passed "
        f"{lead.promptness:.0%} of it on within four days."
    )


def conduct(mule: Mule, names: Names) -> str:
    share, name = Decimal(mule.passed) / Decimal(mule.received), names.instead_of(mule.account)
    more = f" It paid {grouped(mule.paid)} in all." * (Decimal(mule.paid) > Decimal(mule.received))
    return (
        f"{abbreviated(name)} passed on {grouped(mule.passed)}, {share:.0%} of the "
        f"{grouped(mule.received)} that it received, {_delay(mule.seconds_held)}.{more}"
    )


def _delay(seconds: float) -> str:
    if seconds < 0:  # with `ignore_time`
        return "but before it arrived"
    return f"after {duration(seconds)}" if seconds >= 2 else "at once"
