"""The evidence for a group: one maximum flow, its paths, and what each member adds to it."""

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.paths import FlowPaths, decompose
from conan_stream.densest.maxflow.settle import STOPPED
from conan_stream.densest.network.components import IDLE
from conan_stream.densest.network.reduce import Reduced
from conan_stream.densest.network.routes import ring_labels
from conan_stream.densest.network.walker import NO_ACCOUNTS
from conan_stream.densest.partial.reading import NO_SLOTS
from conan_stream.engine.ledger import Ledger
from conan_stream.engine.plan import Plan
from conan_stream.engine.search import Chosen, stop_at
from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.trace import MADE_UP
from conan_stream.jit import time_budget
from conan_stream.jit.arrays import Bools, Int32s, Int64s, is_among
from conan_stream.model.alert import Intermediary, Member, Path, Ring
from conan_stream.model.coverage import Doubt
from conan_stream.model.money import format_amount, format_amounts

_MOST_HOPS_SHOWN = 200_000
_SECONDS_TO_TAKE_APART = 2e-7  # for each payment of the network


class Members(NamedTuple):
    sources: list[Member]
    sinks: list[Member]
    padding: list[str]
    rings: list[Ring]


class Evidence(NamedTuple):
    flow: int
    size: int
    members: Members
    curve: list[int]  # from size 0
    intermediaries: list[Intermediary]
    paths: list[Path]
    paths_truncated: bool
    passed: Int64s  # all the intermediaries by their numbers in the window, largest first
    carrying: Int32s  # the slots of all the payments that carry the flow
    doubts: list[Doubt]


def gather_evidence(plan: Plan, chosen: Chosen) -> Evidence:
    solvable, members, most = chosen.solvable, chosen.members, plan.settings.max_paths
    if solvable is None:
        return Evidence(0, 0, Members([], [], [], []), [], [], [], False, NO_ACCOUNTS, NO_SLOTS, [])
    reduced, network, flow = solvable
    with stop_at(time_budget.current().for_answer, flow.meter):
        flow.reset()  # for shorter paths than what the search left behind
        value = solvable.solve(members, plan.trail.passing if plan.trail else NO_ACCOUNTS)
    time_budget.check(len(reduced.slots) * _SECONDS_TO_TAKE_APART)
    group, amounts = members[network.terminals.accounts], solvable.amounts(len(members))
    paths = decompose(flow.graph, reduced, flow.nodes[group & flow.is_source])
    with stop_at(time_budget.current().for_marginals, flow.meter):
        marginals = chosen.marginals()
    listed = _members(plan, reduced, members, amounts, marginals)
    routed = len({member.account for member in listed.sources + listed.sinks})
    curve = chosen.curve + [0] * (plan.sides.account_count + 1 - len(chosen.curve))
    curve[routed] = max(curve[routed], value)
    passed, volumes = _passed(reduced, paths, members)
    texts = format_amounts(volumes[:most].tolist(), plan.settings.decimals)
    shown, shown_amount = shown_paths(plan.ledger, plan.settings, reduced, paths)
    return Evidence(
        flow=value,
        size=routed + len(listed.padding),
        members=listed,
        curve=list(accumulate(curve, max)),
        intermediaries=list(map(Intermediary, plan.ledger.names_of(passed[:most]), texts)),
        paths=shown,
        paths_truncated=shown_amount < value,
        passed=passed,
        carrying=reduced.slots[(paths.carried > 0) & (reduced.slots != MADE_UP)],
        doubts=list(_doubts(listed, len(passed), most)),
    )


def _doubts(members: Members, passed: int, most: int) -> Iterator[Doubt]:
    if any(member.marginal is None for member in members.sources + members.sinks):
        message = "not every member's `marginal` could be solved in time; those are null"
        yield Doubt("marginals_missing", message)
    if passed > most:
        message = f"only the largest {most:,} of {passed:,} intermediaries are listed"
        yield Doubt("intermediaries_truncated", message)


def _members(
    plan: Plan, reduced: Reduced, members: Bools, amounts: Int64s, marginals: Int64s
) -> Members:
    names, source_count, decimals = plan.sides.names, plan.sides.counts[0], plan.settings.decimals
    labels, listed = np.zeros(len(members), np.int64), Members([], [], [], [])
    sizes = int(members[:source_count].sum()), int(members[source_count:].sum())
    if not (1 in sizes and amounts[members].all()):  # otherwise the flow makes them one ring
        labels = ring_labels(reduced, members, source_count)
    rings: dict[int, tuple[list[str], list[str], list[int]]] = {}
    accounts = members.nonzero()[0]
    for account in accounts[(-amounts[accounts]).argsort(kind="stable")].tolist():
        if labels[account] == IDLE:
            listed.padding.append(names[account])
            continue
        amount, lost, is_source = int(amounts[account]), marginals[account], account < source_count
        marginal = None if lost == STOPPED else format_amount(int(lost), decimals)
        member = Member(names[account], format_amount(amount, decimals), marginal)
        (listed.sources if is_source else listed.sinks).append(member)
        sources, sinks, sent = rings.setdefault(labels[account], ([], [], []))
        (sources if is_source else sinks).append(member.account)
        sent.append(amount * is_source)
    for sources, sinks, sent in sorted(rings.values(), key=lambda ring: -sum(ring[2])):
        listed.rings.append(Ring(sources, sinks, format_amount(sum(sent), decimals)))
    routed = (member.account for member in listed.sources + listed.sinks)
    return listed._replace(padding=sorted(set(listed.padding).difference(routed)))


def _passed(reduced: Reduced, paths: FlowPaths, members: Bools) -> tuple[Int64s, Int64s]:
    """The accounts outside the group that the flow passes through, and how much of it does."""
    used = paths.carried.nonzero()[0]
    volumes = np.zeros(len(reduced.accounts), np.int64)
    np.add.at(volumes, reduced.payees[used], paths.carried[used])
    accounts = volumes.nonzero()[0]
    inside = reduced.accounts[members.nonzero()[0]]  # a trace's end is also its own deposit
    accounts = accounts[~is_among(reduced.accounts[accounts], inside)]
    accounts = accounts[(-volumes[accounts]).argsort(kind="stable")]
    return reduced.accounts[accounts], volumes[accounts]


def shown_paths(
    ledger: Ledger, settings: EngineSettings, reduced: Reduced, paths: FlowPaths
) -> tuple[list[Path], int]:
    """The largest, and what they carry."""
    shown = (-paths.amounts).argsort(kind="stable")[: settings.max_paths]
    firsts, lasts = paths.bounds[shown], paths.bounds[shown + 1]
    # In a trace, one hop is to or from a deposit.
    firsts += reduced.slots[paths.hops[firsts]] == MADE_UP
    lasts -= reduced.slots[paths.hops[lasts - 1]] == MADE_UP
    fitting = (lasts - firsts).cumsum() <= _MOST_HOPS_SHOWN
    shown, lengths, lasts = shown[fitting], (lasts - firsts)[fitting], lasts[fitting]
    ends = lengths.cumsum()
    places = np.arange(lengths.sum()) + (lasts - ends).repeat(lengths)
    rows, hop_of = np.unique(paths.hops[places], return_inverse=True)
    distinct = ledger.hops(reduced.slots[rows], settings.decimals)
    hops = list(map(distinct.__getitem__, hop_of.tolist()))
    chains = map(hops.__getitem__, map(slice, (ends - lengths).tolist(), ends.tolist()))
    amounts = paths.amounts[shown].tolist()
    return list(map(Path, format_amounts(amounts, settings.decimals), chains)), sum(amounts)
