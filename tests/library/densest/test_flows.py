from itertools import product

import numpy as np

from conan_stream.densest.maxflow.cuts import payments_of, read_cuts
from conan_stream.densest.maxflow.pseudoflow import WORK, WORK_LIMIT, Pseudoflow, new_meter
from conan_stream.densest.maxflow.push_relabel import STOPPED, push_relabel
from conan_stream.densest.maxflow.settle import evaluate, flow_without
from conan_stream.densest.network.compress import compress
from conan_stream.densest.network.trim import trimmed_amounts
from tests.support import oracle
from tests.support.plans import plan_of
from tests.support.samples import random_ledger, window_of


class Flows:
    """One query's pseudoflow, beside the oracle."""

    def __init__(self, payments, query):
        self.payments = oracle.usable(payments, query)
        self.plan = plan_of(window_of(payments), query)
        if len(self.plan.network.slots):
            sides = self.plan.network, *self.plan.sides.counts
            network = compress(*sides, split=False)
            self.flow = Pseudoflow.of(network, trimmed_amounts(*sides), new_meter())
            [self.part], self.accounts = network.components, network.terminals.accounts

    def expected(self, group):
        names = {self.plan.sides.names[account] for account in self.accounts[group]}
        sides = (names & set(side) for side in self.plan.sides[:2])
        return oracle.max_flow(self.payments, *sides)


def some_flows(count, **sizes):
    candidates = (Flows(*random_ledger(seed, **sizes)) for seed in range(count))
    return [flows for flows in candidates if len(flows.plan.network.slots)]


def test_any_group_may_follow_any_other_even_after_a_stop():
    rng, stops = np.random.default_rng(0), 0
    for case in some_flows(40, most_named=12, most_accounts=40, most_payments=600):
        flow, part = case.flow, case.part
        for _ in range(6):
            flow.meter[WORK_LIMIT] = flow.meter[WORK] + rng.integers(2 * len(flow.graph.links))
            stops += evaluate(flow, part, rng.random(part.last) < 0.6) == STOPPED
            flow.meter[WORK_LIMIT] = 2**62
            group = rng.random(part.last) < 0.7
            assert evaluate(flow, part, group) == case.expected(group)
            for member in group.nonzero()[0][-2:].tolist():
                others = group & (np.arange(part.last) != member)
                assert flow_without(flow, part, member, group[:0]) == case.expected(others)
    assert stops > 20


def test_push_relabel_alone_leaves_a_conserved_flow_and_an_equal_cut():
    rng = np.random.default_rng(1)
    for case in some_flows(80, most_named=12, most_accounts=40, most_payments=400):
        flow, part, graph = case.flow, case.part, case.flow.graph
        group = rng.random(part.last) < 0.7
        flow.is_on[:] = group
        supplied = np.where(flow.is_source, flow.limits, -flow.limits) * group
        flow.excesses[flow.nodes] = supplied
        value = push_relabel(flow, part, 1, True)
        assert value == case.expected(group)
        assert (graph.residuals >= 0).all()
        tails, heads = np.arange(part.last_node).repeat(np.diff(graph.first_arcs)), graph.links >> 2
        sent = np.zeros(part.last_node, np.int64)
        np.add.at(sent, tails, graph.capacities - graph.residuals)
        assert (sent[flow.nodes] == supplied - flow.excesses[flow.nodes]).all()
        assert not np.delete(sent, flow.nodes).any()
        crossing = (flow.sides[tails] == 1) & (flow.sides[heads] == 2)
        across = group & (flow.is_source != (flow.sides[flow.nodes] == 1))
        assert graph.capacities[crossing].sum() + flow.limits[across].sum() == value


def test_a_cut_is_tight_for_its_group_and_bounds_every_other():
    for case in some_flows(120, most_named=6):
        groups = np.array(list(product([False, True], repeat=case.part.last)))
        flows = np.array([case.expected(group) for group in groups])
        payments = payments_of(case.plan.network, case.flow, case.part, case.accounts)
        for row in np.random.default_rng(0).permutation(len(groups)):
            evaluate(case.flow, case.part, groups[row])
            for cut in read_cuts(case.flow, case.part, payments):
                bounds = groups @ cut[:-1] + cut[-1]
                assert (bounds >= flows).all()
                assert bounds[row] == flows[row]
