"""The statement that a round sends: count some accounts' counterparties, and bring the
payments of those that have few.

Each row is listed under its payer and under its payee, as far as they were asked about. An account
with few counterparties comes back with all its rows. A *busy* one comes back with one row for each
of some of its counterparties, which is enough to prove it a hub.

The engine stops once it has met `scan` rows. So a large hub is known for one after a small part of
its rows, and the statement is sent again without it.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import ibis

from conan_stream.history.columns import Columns, among_keys, exactly

# The columns that a survey adds to the table's.
ACCOUNT, OTHER, IS_PAYEE, PARTIES, ROWS, SCANNED = ADDED = [
    f"conan_stream_{name}"
    for name in ("account", "other", "is_payee", "parties", "rows", "scanned")
]
_RANK, _NTH = "conan_stream_rank", "conan_stream_nth"
# DuckDB tests a condition on one column while it reads that column, and reads the others only for
# the rows that pass. It does not do so with a bare list, nor with a subquery. Up to this many
# accounts, testing each in turn is quicker than reading every column.
_FEW_KEYS = 5


class Tables(NamedTuple):
    by_payer: ibis.Table
    by_payee: ibis.Table | None
    # Whether the engine may find an account's rows without reading all, by an index or an order.
    may_skip: bool


class SurveyLimits(NamedTuple):
    most_parties: int | None  # an account with more is busy
    dust: int  # a payment of no more than this need not be listed
    scan: int


Statement = Callable[[Tables, Columns, Collection[str], SurveyLimits], ibis.Table]


def survey(
    tables: Tables, columns: Columns, keys: Collection[str], limits: SurveyLimits
) -> ibis.Table:
    """The tables have been narrowed, also by `dust`."""
    most_parties, _, scan = limits
    rows = _listed(tables, columns, keys, scan)
    by_account = ibis.window(group_by=ACCOUNT)
    ranked = rows.mutate(
        ibis.dense_rank().over(ibis.window(group_by=ACCOUNT, order_by=OTHER)).name(_RANK),
        ibis.row_number()
        .over(ibis.window(group_by=[ACCOUNT, OTHER], order_by=IS_PAYEE))
        .name(_NTH),
        rows[IS_PAYEE].count().over(by_account).name(ROWS),
        rows[IS_PAYEE].count().over().name(SCANNED),
    )
    counted = ranked.mutate((ranked[_RANK].max().over(by_account) + 1).name(PARTIES))
    is_whole, samples = counted[SCANNED] < scan, 1
    if most_parties is not None:
        is_whole &= counted[PARTIES] <= most_parties
        samples = 2 * most_parties + 8  # with some to spare, for rows that the intake skips
    is_sample = (counted[_NTH] == 0) & (counted[_RANK] < samples)
    return counted.filter(is_whole | is_sample).drop(_RANK, _NTH)


def tally(
    tables: Tables, columns: Columns, keys: Collection[str], limits: SurveyLimits
) -> ibis.Table:
    """The counts alone, which are cheap even where the rows are too many to bring."""
    rows = _listed(tables, columns, keys, limits.scan)
    counts = rows.count().name(ROWS), rows[OTHER].nunique().name(PARTIES)
    return rows.group_by(ACCOUNT).aggregate(*counts)


def _listed(tables: Tables, columns: Columns, keys: Collection[str], scan: int) -> ibis.Table:
    by_payer, by_payee, may_skip = tables
    is_sifted = not may_skip and len(keys) <= _FEW_KEYS
    if is_sifted:
        by_payee = by_payer

    def names(table: ibis.Table, role: str) -> ibis.Value:
        is_named = columns.names_any(table, role, keys, as_list=may_skip or is_sifted)
        return is_named.fill_null(False) if is_sifted else is_named

    if by_payee is None:  # one pass over the table serves both sides
        rows = by_payer.filter(names(by_payer, "from") | names(by_payer, "to"))
        rows = columns.without_unused(rows).limit(scan)
        rows = rows.mutate(ibis.literal([False, True]).unnest().name(IS_PAYEE))
    else:
        payouts = by_payer.filter(names(by_payer, "from")).mutate(**{IS_PAYEE: False})
        receipts = by_payee.filter(names(by_payee, "to")).mutate(**{IS_PAYEE: True})
        rows = ibis.union(*map(columns.without_unused, (receipts, payouts))).limit(scan)
    payer, payee = (columns.key(rows, role, keys) for role in ("from", "to"))
    keyed = rows.mutate(
        rows[IS_PAYEE].ifelse(payee, payer).name(ACCOUNT),
        rows[IS_PAYEE].ifelse(payer, payee).name(OTHER),
    )
    if by_payee is None:
        keyed = keyed.filter(among_keys(keyed[ACCOUNT], keys))
    return exactly(keyed)
