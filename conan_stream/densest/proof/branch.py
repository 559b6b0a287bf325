"""Branch and bound, in integers, for the group of one size that the cuts allow the most.

A weighted average of cuts, rounded up, is itself a valid cut. The best group under one cut is
simply its highest prices, and that is the bound of a branch.
"""

from typing import NamedTuple

import numpy as np

from conan_stream.densest.maxflow.pseudoflow import WORK, must_stop
from conan_stream.densest.proof.relaxation import Floats, Relaxation, read_solution, relax, solve
from conan_stream.jit.arrays import Bools, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

# Weights are whole numbers that add up to 2^30. A weight times 30 bits of a price then fits in 64
# bits, and rounding a weight moves a bound by about one part in a billion.
_WEIGHT_BITS = 30
_LEAST_SHARE = 1e-7  # of a terminal; less than this is the simplex method's rounding noise
_WORK_FOR_EACH_TERMINAL = 8  # a node of the tree passes over the terminals about this often


class Effort(NamedTuple):
    """The work to spend in all, and the work after which any good group will do."""

    most: int
    enough: int


class Proposal(NamedTuple):
    group: Bools
    allowed: int  # what the cuts allow that group; below the need if there is no such group
    finished: bool  # if so, they allow no group more than `allowed`
    blend: Int64s  # a valid cut, the tightest for this size before any branching
    support: Bools  # the terminals that the relaxation then took, wholly or in part


class _Tree(NamedTuple):
    lp: Relaxation  # its bounds on x say which terminals are decided
    decided: Int64s  # a stack of terminals
    may_flip: Bools  # for each entry of the stack: its other branch is still to be searched
    height: Int64s


@kernel
def propose(cuts: Int64s, size: int, need: int, effort: Effort, meter: Int64s) -> Proposal:
    """Look for a group that every cut allows `need` or more. Rows are n prices and a constant."""
    count, began = cuts.shape[1] - 1, meter[WORK]
    stack = np.empty(count, np.int64), np.empty(count, np.bool_), np.zeros(1, np.int64)
    tree = _Tree(relax(cuts, size), *stack)
    shares, weights = np.zeros(count), np.zeros(len(cuts))
    blend, root_blend = np.empty(count + 1, np.int64), np.empty(0, np.int64)
    best, allowed = np.zeros(count, np.bool_), need - 1
    support = np.zeros(count, np.bool_)
    while True:
        meter[WORK] += _WORK_FOR_EACH_TERMINAL * count
        meter[WORK] += solve(tree.lp, float(allowed) if len(root_blend) else -np.inf)
        read_solution(tree.lp, shares, weights)
        _blend(cuts, weights, blend)
        if len(root_blend) == 0:
            root_blend = blend.copy()
            for terminal, share in enumerate(shares):
                support[terminal] = share > _LEAST_SHARE
        group, bound, least_in, most_out = _best_under(tree.lp, blend, size)
        if bound > allowed:
            rounded = _round(tree.lp, shares, size)
            for candidate in (rounded, group):
                value = _allowed(cuts, candidate)
                if value > allowed:
                    best, allowed = candidate, value
            meter[WORK] += cuts.size // 8  # read in order, so far cheaper than arcs
        if bound > allowed:
            _fix_by_price(tree, blend, group, bound - allowed, least_in, most_out)
        branched = bound > allowed and _branch(tree, shares, size)
        if not branched and not _backtrack(tree):
            return Proposal(best, allowed, True, root_blend, support)
        if must_stop(meter) or meter[WORK] - began > effort[0 if allowed < need else 1]:
            return Proposal(best, allowed, False, root_blend, support)


@inner_kernel
def _blend(cuts: Int64s, weights: Floats, blend: Int64s) -> None:
    """The integer weights add up to exactly 2^30. Prices are split, so no product overflows."""
    total, heaviest = 1e-300, 0
    for row, weight in enumerate(weights):
        total += weight
        heaviest = row if weight > weights[heaviest] else heaviest
    blend[:], left = 0, 1 << _WEIGHT_BITS
    for row, weight in enumerate(weights):
        if row != heaviest and weight > 0:
            share = min(left, int(weight / total * (1 << _WEIGHT_BITS)))
            _add_share(blend, cuts[row], share)
            left -= share
    _add_share(blend, cuts[heaviest], left)


@inner_kernel
def _add_share(blend: Int64s, cut: Int64s, share: int) -> None:
    mask = (1 << _WEIGHT_BITS) - 1
    for item in range(len(blend)):
        high, low = cut[item] >> _WEIGHT_BITS, cut[item] & mask
        blend[item] += high * share + ((low * share + mask) >> _WEIGHT_BITS)


@kernel
def _top(lp: Relaxation, keys: Int64s, size: int) -> tuple[Bools, Int64s, int]:
    """The group that fills up with the highest keys; the free terminals, lowest key first; and
    how many of those are left out."""
    group, free, free_count = np.zeros(len(keys), np.bool_), np.empty(len(keys), np.int64), 0
    for terminal in range(len(keys)):
        if lp.lower[terminal] == 1:
            group[terminal] = True
            size -= 1
        elif lp.upper[terminal] == 1:
            free[free_count] = terminal
            free_count += 1
    free = free[:free_count]
    _sort_by(free, keys)
    for terminal in free[free_count - size :]:
        group[terminal] = True
    return group, free, free_count - size


@inner_kernel
def _sort_by(items: Int64s, keys: Int64s) -> None:
    """Shell sort: numba's own sorts take seconds to compile."""
    gap = len(items)
    while gap > 1:
        gap = max(1, gap * 3 // 10)  # gaps that shrink by about 3, as in Knuth's sequence
        for end in range(gap, len(items)):
            item, place = items[end], end
            while place >= gap and keys[items[place - gap]] > keys[item]:
                items[place] = items[place - gap]
                place -= gap
            items[place] = item


@kernel
def _best_under(lp: Relaxation, cut: Int64s, size: int) -> tuple[Bools, int, int, int]:
    """The branch's best group under one cut and its bound, with the lowest free price that is in
    it and the highest that is not."""
    group, free, left_out = _top(lp, cut[:-1], size)
    least_in = cut[free[left_out]] if left_out < len(free) else 0
    most_out = cut[free[left_out - 1]] if left_out else 0
    return group, _value(cut, group), least_in, most_out


@kernel
def _round(lp: Relaxation, shares: Floats, size: int) -> Bools:
    keys = np.empty(len(shares), np.int64)
    for terminal, share in enumerate(shares):
        # Six digits are enough to rank by. A share far outside 0 to 1 comes of a failed solve.
        keys[terminal] = int(share * 1e6) if 0 <= share <= 2 else 0
    return _top(lp, keys, size)[0]


@inner_kernel
def _value(cut: Int64s, group: Bools) -> int:
    value: int = cut[-1]
    for terminal in range(len(group)):
        value += cut[terminal] * group[terminal]
    return value


@inner_kernel
def _allowed(cuts: Int64s, group: Bools) -> int:
    least = _value(cuts[0], group)
    for row in range(1, len(cuts)):
        least = min(least, _value(cuts[row], group))
    return least


@inner_kernel
def _decide(tree: _Tree, terminal: int, inside: bool, may_flip: bool) -> None:
    tree.lp.lower[terminal] = tree.lp.upper[terminal] = inside
    tree.decided[tree.height[0]], tree.may_flip[tree.height[0]] = terminal, may_flip
    tree.height[0] += 1


@inner_kernel
def _fix_by_price(
    tree: _Tree, cut: Int64s, group: Bools, slack: int, least_in: int, most_out: int
) -> None:
    """Decide each terminal whose swap would by itself cost all the slack in the bound."""
    for terminal, inside in enumerate(group):
        loss = cut[terminal] - most_out if inside else least_in - cut[terminal]
        if loss >= slack and tree.lp.lower[terminal] != tree.lp.upper[terminal]:
            _decide(tree, terminal, inside, False)


@inner_kernel
def _branch(tree: _Tree, shares: Floats, size: int) -> bool:
    """Decide the most doubtful terminal. False if the branch holds one group, already tried."""
    chosen, most_doubt, free = -1, -1.0, 0
    for terminal, share in enumerate(shares):
        size -= tree.lp.lower[terminal] == 1
        if tree.lp.lower[terminal] != tree.lp.upper[terminal]:
            free += 1
            doubt = min(share, 1 - share) if 0 < share < 1 else 0.0
            if doubt > most_doubt:
                chosen, most_doubt = terminal, doubt
    if size in (0, free):
        return False
    _decide(tree, chosen, shares[chosen] >= 0.5, True)
    return True


@inner_kernel
def _backtrack(tree: _Tree) -> bool:
    while tree.height[0]:
        tree.height[0] -= 1
        terminal = tree.decided[tree.height[0]]
        if tree.may_flip[tree.height[0]]:
            _decide(tree, terminal, tree.lp.lower[terminal] == 0, False)
            return True
        tree.lp.lower[terminal], tree.lp.upper[terminal] = 0, 1
    return False
