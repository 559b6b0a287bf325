"""The evidence for a group: one maximum flow, its paths, and what each member adds to it."""

from dataclasses import dataclass, field

import numpy as np

from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.view import View
from conan_stream.errors import CapacityError
from conan_stream.flow.paths import Paths, decompose
from conan_stream.flow.pseudoflow import Pseudoflow
from conan_stream.flow.settle import STOPPED, evaluate, flow_without
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.messages.alert import Hop, Intermediary, Member, Notice, Path, Ring
from conan_stream.network.components import IDLE, components_of
from conan_stream.network.compress import Network
from conan_stream.network.routes import on_routes
from conan_stream.payments.batch import format_times
from conan_stream.payments.money import format_amount, format_amounts
from conan_stream.window.state import ids_of

_MOST_HOPS_SHOWN = 200_000


@dataclass
class Evidence:
    flow: int = 0
    sources: list[Member] = field(default_factory=list)
    sinks: list[Member] = field(default_factory=list)
    padding: list[str] = field(default_factory=list)
    rings: list[Ring] = field(default_factory=list)
    # The intermediaries by their numbers in the window, all of them, largest first.
    passed: Int64s = field(default_factory=lambda: np.zeros(0, np.int64))
    intermediaries: list[Intermediary] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    paths_truncated: bool = False
    warnings: list[Notice] = field(default_factory=list)


def solve_afresh(network: Network, flow: Pseudoflow, group: Bools, last: Int64s) -> int:
    """The group's flow from nothing, which has shorter paths than what the search left behind.

    The accounts that come `last` get only what the others cannot take.
    """
    flow.reset()
    if len(last):
        _solve(network, flow, group & ~np.isin(network.terminals.accounts, last))
    return _solve(network, flow, group)


def _solve(network: Network, flow: Pseudoflow, group: Bools) -> int:
    total = 0
    for part in network.components:
        if group[part.first : part.last].any():
            value = evaluate(flow, part, group[part.first : part.last])
            if value == STOPPED:
                raise CapacityError("deadline", "not even one maximum flow was solved in time")
            total += value
    return total


def gather_evidence(
    view: View,
    network: Network,
    flow: Pseudoflow,
    group: Bools,
    value: int,
    settings: EngineSettings,
) -> Evidence:
    """`flow` is as `solve_afresh` left it."""
    evidence = Evidence(value)
    paths = decompose(flow.graph, view.reduced, flow.nodes[group & flow.is_source])
    members = network.terminals.accounts[group]
    amounts = (flow.limits - np.abs(flow.excesses[flow.nodes]))[group]
    marginals = _marginals(network, flow, group)[group]
    _list_members(evidence, view, members, amounts, marginals, settings.decimals)
    _list_intermediaries(evidence, view, paths, members, settings)
    _list_paths(evidence, view, paths, settings)
    return evidence


def _marginals(network: Network, flow: Pseudoflow, group: Bools) -> Int64s:
    marginals = np.zeros(len(group), np.int64)
    for part in network.components:
        members = group[part.first : part.last]
        if members.any():
            whole = evaluate(flow, part, members)
            for terminal in (members.nonzero()[0] + part.first).tolist():
                without = flow_without(flow, part, terminal, group[:0])
                marginals[terminal] = STOPPED if without == STOPPED else whole - without
    return marginals


def _list_members(
    evidence: Evidence,
    view: View,
    members: Int64s,
    amounts: Int64s,
    marginals: Int64s,
    decimals: int,
) -> None:
    is_source, names = members < len(view.sources), view.names
    labels = _ring_labels(view, members[is_source], members[~is_source])[members]
    routed = labels != IDLE
    rings: dict[int, tuple[list[str], list[str], list[int]]] = {}
    for row in np.lexsort((members, -amounts)).tolist():
        if not routed[row]:
            evidence.padding.append(names[members[row]])
            continue
        lost = None if marginals[row] == STOPPED else format_amount(int(marginals[row]), decimals)
        member = Member(names[members[row]], format_amount(int(amounts[row]), decimals), lost)
        (evidence.sources if is_source[row] else evidence.sinks).append(member)
        sources, sinks, sent = rings.setdefault(labels[row], ([], [], []))
        (sources if is_source[row] else sinks).append(member.account)
        sent.append(int(amounts[row] * is_source[row]))
    for sources, sinks, sent in sorted(rings.values(), key=lambda ring: -sum(ring[2])):
        evidence.rings.append(Ring(sources, sinks, format_amount(sum(sent), decimals)))
    if STOPPED in marginals[routed]:
        message = "time ran out before every member's `marginal` was solved; those are null"
        evidence.warnings.append(Notice("marginals_missing", message))


def _ring_labels(view: View, sources: Int64s, sinks: Int64s) -> Int64s:
    """Each account's ring, or IDLE. If two routes pass through one account, the source that gets
    there first has a route to both sinks, so the rings are the components of the routes."""
    reduced = view.reduced
    rows = on_routes(reduced, sources, sinks)
    return components_of(reduced.payers[rows], reduced.payees[rows], len(reduced.accounts))


def _list_intermediaries(
    evidence: Evidence, view: View, paths: Paths, members: Int64s, settings: EngineSettings
) -> None:
    used = paths.carried.nonzero()[0]
    passed = np.zeros(len(view.reduced.accounts), np.int64)
    np.add.at(passed, view.reduced.payees[used], paths.carried[used])
    passed[members] = 0
    accounts = passed.nonzero()[0]
    accounts = accounts[(-passed[accounts]).argsort(kind="stable")]
    evidence.passed, shown = view.reduced.accounts[accounts], accounts[: settings.max_paths]
    amounts = format_amounts(passed[shown].tolist(), settings.decimals)
    evidence.intermediaries = list(map(Intermediary, _names(view, shown), amounts))
    if len(shown) < len(accounts):
        message = f"only the largest {len(shown):,} of {len(accounts):,} intermediaries are listed"
        evidence.warnings.append(Notice("intermediaries_truncated", message))


def _list_paths(evidence: Evidence, view: View, paths: Paths, settings: EngineSettings) -> None:
    shown = (-paths.amounts).argsort(kind="stable")[: settings.max_paths]
    lengths = paths.bounds[shown + 1] - paths.bounds[shown]
    fitting = lengths.cumsum() <= _MOST_HOPS_SHOWN
    shown, lengths = shown[fitting], lengths[fitting]
    ends = lengths.cumsum()
    places = np.arange(lengths.sum()) + (paths.bounds[shown + 1] - ends).repeat(lengths)
    rows, hop_of = np.unique(paths.hops[places], return_inverse=True)
    distinct = _hops(view, rows, settings.decimals)
    hops = list(map(distinct.__getitem__, hop_of.tolist()))
    chains = map(hops.__getitem__, map(slice, (ends - lengths).tolist(), ends.tolist()))
    amounts = paths.amounts[shown].tolist()
    evidence.paths = list(map(Path, format_amounts(amounts, settings.decimals), chains))
    evidence.paths_truncated = sum(amounts) < evidence.flow


def _hops(view: View, rows: Int32s, decimals: int) -> list[Hop]:
    state, reduced = view.state, view.reduced
    slots = reduced.slots[rows]
    ids = [text or None for text in ids_of(state, slots).strings()]
    names = _names(view, np.concatenate((reduced.payers[rows], reduced.payees[rows])))
    amounts = format_amounts(state.payments["amount"][slots].tolist(), decimals)
    times = format_times(state.payments["time"][slots])
    return list(map(Hop, ids, names, names[len(rows) :], amounts, times))


def _names(view: View, accounts: Int32s | Int64s) -> list[str]:
    return view.names_of(view.reduced.accounts[accounts])
