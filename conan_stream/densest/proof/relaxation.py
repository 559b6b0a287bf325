"""The linear relaxation of "which group of this size do the cuts still allow the most?".

    maximise z, where z <= constant_j + prices_j . x for each cut j, sum(x) = size, 0 <= x <= 1

It is solved in floats by the dual simplex method, and it only gives advice: how to weigh the
cuts, and where to branch. Every bound is then worked out in integers, so rounding errors here
can cost time but never truth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from conan_stream.jit.arrays import Int64s
from conan_stream.jit.kernels import inner_kernel, kernel

Floats = NDArray[np.float64]
_TOLERANCE = 1e-9  # entries are scaled to at most 1, and pivots blur the last few of 16 digits


class Relaxation(NamedTuple):
    """The variables are the n x's, a slack for each cut, and one for the size, held at zero."""

    tableau: Floats  # a row's variable is `tableau[row] . (the columns' variables, 1)`; row 0 is z
    row_variables: Int64s
    column_variables: Int64s
    row_values: Floats
    column_values: Floats
    lower: Floats
    upper: Floats
    scale: float


@kernel
def relax(cuts: Int64s, size: int) -> Relaxation:
    """Each row of `cuts` is n prices and the constant."""
    rows, count = cuts.shape[0], cuts.shape[1] - 1
    scale = 1.0 + cuts.max()
    tableau = np.zeros((rows + 1, count + 2))
    for row in range(rows):
        for item in range(count + 1):
            entry = cuts[row, item] - (cuts[0, item] if row else 0)
            tableau[row, item + (item == count)] = entry / scale
        tableau[row, count] = 1.0 if row else -1.0
    upper = np.full(count + rows + 1, np.inf)
    for item in range(count):
        tableau[rows, item], upper[item] = -1.0, 1.0
    tableau[rows, count + 1], upper[-1] = size, 0.0
    variables = np.arange(count, count + rows + 1), np.arange(count + 1)
    values = np.zeros(rows + 1), np.ones(count + 2)
    return Relaxation(tableau, *variables, *values, np.zeros(len(upper)), upper, scale)


@inner_kernel
def solve(lp: Relaxation, cutoff: float) -> int:
    """Go on from the last basis until it is optimal or z is below the cutoff. Returns the work."""
    rows, columns = lp.tableau.shape
    for column, variable in enumerate(lp.column_variables):
        raised = lp.tableau[0, column] > 0 and lp.upper[variable] < np.inf
        lp.column_values[column] = lp.upper[variable] if raised else lp.lower[variable]
    for row in range(rows):
        value = 0.0
        for column in range(columns):
            value += lp.tableau[row, column] * lp.column_values[column]
        lp.row_values[row] = value
    # Work is in arcs. The tableau is read in order and several cells at once, hence the divisors.
    work: int = rows * columns // 4
    for _ in range(4 * (rows + columns)):  # a guard against cycling
        leaving, change = 0, 0.0
        for row in range(1, rows):
            variable, value = lp.row_variables[row], lp.row_values[row]
            needed = min(max(value, lp.lower[variable]), lp.upper[variable]) - value
            if abs(needed) > max(abs(change), _TOLERANCE):
                leaving, change = row, needed
        if leaving == 0 or lp.row_values[0] * lp.scale < cutoff:
            break
        entering, flips = _repair(lp, leaving, change)
        work += (flips + 1) * (rows + columns) // 2 + rows * columns // 24
        if entering == -1:
            break
        _pivot(lp, leaving, entering)
    return work


@inner_kernel
def _repair(lp: Relaxation, row: int, change: float) -> tuple[int, int]:
    """Move columns, cheapest first, until the row is within its bounds.

    Returns the column that ends between its own bounds, or -1, and how many crossed to the other.
    """
    flips = 0
    while True:
        best, least_ratio, reach = -1, np.inf, 0.0
        for column, variable in enumerate(lp.column_variables):
            rate = lp.tableau[row, column] if change > 0 else -lp.tableau[row, column]
            slack = (lp.upper if rate > 0 else lp.lower)[variable] - lp.column_values[column]
            if slack != 0 and abs(rate) > _TOLERANCE:
                cost = abs(lp.tableau[0, column])
                if cost < least_ratio * abs(rate):
                    best, least_ratio, reach = column, cost / abs(rate), slack
        if best == -1:
            return best, flips
        step = change / lp.tableau[row, best]
        is_enough = abs(step) <= abs(reach) + _TOLERANCE
        step = step if is_enough else reach
        lp.column_values[best] += step
        for other in range(len(lp.row_values)):
            lp.row_values[other] += lp.tableau[other, best] * step
        if is_enough:
            return best, flips
        change -= lp.tableau[row, best] * step
        flips += 1


@inner_kernel
def _pivot(lp: Relaxation, row: int, column: int) -> None:
    pivot_row = lp.tableau[row]
    inverse = 1.0 / pivot_row[column]
    for item in range(len(pivot_row)):
        pivot_row[item] *= -inverse
    pivot_row[column] = inverse
    for other in range(len(lp.row_values)):
        target, factor = lp.tableau[other], lp.tableau[other, column]
        if other != row and factor != 0:
            target[column] = 0.0
            for item in range(len(target)):
                target[item] += factor * pivot_row[item]
    leaving = lp.row_variables[row]
    lp.row_variables[row], lp.column_variables[column] = lp.column_variables[column], leaving
    at_upper = lp.row_values[row] - lp.lower[leaving] > lp.upper[leaving] - lp.row_values[row]
    lp.row_values[row] = lp.column_values[column]
    lp.column_values[column] = lp.upper[leaving] if at_upper else lp.lower[leaving]


@inner_kernel
def read_solution(lp: Relaxation, shares: Floats, weights: Floats) -> None:
    """Each terminal's x, and each cut's dual value."""
    count = len(shares)
    weights[:] = 0.0
    for column, variable in enumerate(lp.column_variables):
        if variable < count:
            shares[variable] = lp.column_values[column]
        elif variable - count < len(weights) and lp.tableau[0, column] < 0:
            weights[variable - count] = min(1.0, -lp.tableau[0, column])
    for row in range(1, len(lp.row_values)):
        if lp.row_variables[row] < count:
            shares[lp.row_variables[row]] = lp.row_values[row]
