"""The evidence for a group: one maximum flow, its paths, and what each member adds to it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from conan_stream.engine.settings import EngineSettings
from conan_stream.engine.view import View
from conan_stream.errors import CapacityError
from conan_stream.flow.paths import Paths, decompose
from conan_stream.flow.settle import STOPPED
from conan_stream.flow.solvable import Solvable
from conan_stream.jit.arrays import Bools, Int32s, Int64s
from conan_stream.messages.alert import Hop, Intermediary, Member, Notice, Path, Ring
from conan_stream.network.components import IDLE
from conan_stream.network.routes import ring_labels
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


def solve_group(solvable: Solvable, members: Bools, last: Int64s) -> int:
    """The accounts that come `last` get only what the others cannot take."""
    if len(last):
        first = members.copy()
        first[last] = False
        solvable.evaluate(first)
    value = solvable.evaluate(members)
    if value == STOPPED:
        raise CapacityError("deadline", "not even one maximum flow was solved in time")
    return value


def gather_evidence(
    view: View,
    solvable: Solvable,
    members: Bools,
    value: int,
    marginals_of: Callable[[], Int64s],
    settings: EngineSettings,
) -> Evidence:
    """The flow is as `solve_group` left it."""
    evidence, (_, network, flow) = Evidence(value), solvable
    group, amounts = members[network.terminals.accounts], np.zeros(len(members), np.int64)
    paths = decompose(flow.graph, view.reduced, flow.nodes[group & flow.is_source])
    amounts[network.terminals.accounts] = flow.limits - np.abs(flow.excesses[flow.nodes])
    _list_members(evidence, view, members, amounts, marginals_of(), settings.decimals)
    accounts = members.nonzero()[0]
    _list_intermediaries(evidence, view, paths, accounts, settings)
    _list_paths(evidence, view, paths, settings)
    return evidence


def _list_members(
    evidence: Evidence,
    view: View,
    members: Bools,
    amounts: Int64s,
    marginals: Int64s,
    decimals: int,
) -> None:
    names, labels = view.names, np.zeros(len(members), np.int64)
    sizes = [int(side.sum()) for side in np.split(members, view.counts[:1])]
    if not (1 in sizes and amounts[members].all()):  # or the flow itself joins them all
        labels = ring_labels(view.reduced, members, len(view.sources))
    rings: dict[int, tuple[list[str], list[str], list[int]]] = {}
    accounts = members.nonzero()[0]
    for account in accounts[(-amounts[accounts]).argsort(kind="stable")].tolist():
        if labels[account] == IDLE:
            evidence.padding.append(names[account])
            continue
        amount, lost, is_source = (
            int(amounts[account]),
            marginals[account],
            account < view.counts[0],
        )
        marginal = None if lost == STOPPED else format_amount(int(lost), decimals)
        member = Member(names[account], format_amount(amount, decimals), marginal)
        (evidence.sources if is_source else evidence.sinks).append(member)
        sources, sinks, sent = rings.setdefault(labels[account], ([], [], []))
        (sources if is_source else sinks).append(member.account)
        sent.append(amount * is_source)
    for sources, sinks, sent in sorted(rings.values(), key=lambda ring: -sum(ring[2])):
        evidence.rings.append(Ring(sources, sinks, format_amount(sum(sent), decimals)))
    if STOPPED in marginals[labels != IDLE]:
        message = "not every member's `marginal` could be solved in time; those are null"
        evidence.warnings.append(Notice("marginals_missing", message))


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
