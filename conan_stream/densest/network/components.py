"""Query decomposition (Section 5.1): the weakly connected components of a network."""

import numpy as np

from conan_stream.jit.arrays import Int32s, Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

IDLE = -1


@kernel
def components_of(payers: Int32s, payees: Int32s, account_count: int) -> Int64s:
    """Each account's component, numbered by least account. One with no payment is IDLE."""
    parents = np.arange(account_count)
    components = np.full(account_count, IDLE)
    for row in range(len(payers)):
        components[payers[row]] = components[payees[row]] = 0
        one, other = _root(parents, payers[row]), _root(parents, payees[row])
        parents[max(one, other)] = min(one, other)
    count = 0
    for account in range(account_count):
        if parents[account] != account:
            components[account] = components[parents[account]]
        elif components[account] != IDLE:
            components[account] = count
            count += 1
    return components


@inner_kernel
def _root(parents: Int64s, account: int) -> int:
    while parents[account] != account:
        parents[account] = parents[parents[account]]
        account = parents[account]
    return account
