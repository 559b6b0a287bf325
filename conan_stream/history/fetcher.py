"""The fetcher sends one query's surveys, until each account is fetched or is proven a hub."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from conan_stream.errors import CapacityError, quoted
from conan_stream.history.hubs import HubTest, Proofs
from conan_stream.history.reading import PartRows, Timespan, joined
from conan_stream.history.survey import (
    ACCOUNT,
    ADDED,
    IS_PAYEE,
    OTHER,
    PARTIES,
    ROWS,
    SCANNED,
    SurveyLimits,
    survey,
    tally,
)
from conan_stream.history.table import HistoryTable
from conan_stream.model.batch import Batch

# Most rounds meet fewer rows than this, and most hubs show themselves within it.
_FIRST_SCAN = 2**14
_GROWTH = 16
_LARGE_SCAN = 2**18  # a survey of more rows takes seconds, so they are counted first
_ACCOUNTS_NAMED = 5


class FetchedPayments(NamedTuple):
    payments: Batch  # those of the accounts that are no hubs, less any that were fetched before
    hubs: Proofs


class Surveyed(NamedTuple):
    """A survey's results from each part of the table, with the keys of their rows end to end."""

    parts: list[PartRows]
    accounts: list[str]
    others: list[str]

    def column(self, name: str) -> list[int]:
        return _column(self.parts, name)

    def where(self, chosen: list[bool]) -> list[PartRows]:
        ends = np.cumsum([len(part.rows) for part in self.parts])
        masks = np.split(np.array(chosen, np.bool_), ends[:-1])
        return [
            part._replace(rows=part.rows.drop_columns(ADDED).filter(mask))
            for part, mask in zip(self.parts, masks, strict=True)
        ]

    def busy(self, most: int) -> set[str]:
        counts = list(zip(self.accounts, self.column(PARTIES), strict=True))
        if len(self.parts) > 1:  # each has counted only its own rows
            pairs = set(zip(self.accounts, self.others, strict=True))
            counts += Counter(account for account, _ in pairs).items()
        return {key for key, parties in counts if parties > most}


def _column(parts: list[PartRows], name: str) -> list[Any]:
    return [value for part in parts for value in part.rows[name].to_pylist()]


class Fetcher:
    def __init__(self, table: HistoryTable, timespan: Timespan, max_rows: int) -> None:
        self._table, self._timespan, self._max_rows = table, timespan, max_rows
        self._remembered, self._key = table.cache.hubs, table.columns.key_of
        self._fetched: Counter[str] = Counter()  # the keys whose rows are all here, and how many
        self.reading = table.reading(timespan)
        self.payments = self._rows = 0

    def fetch(self, accounts: Collection[str], test: HubTest) -> FetchedPayments:
        hubs, batches = self._remembered.among(accounts, self._timespan, test), []
        limits = SurveyLimits(test.limit or None, test.dust, _FIRST_SCAN)
        while pending := {
            name for name in accounts if name not in hubs and self._key(name) not in self._fetched
        }:
            keys = set(map(self._key, pending))
            found, most = self._survey(keys, limits), limits.most_parties
            busy = found.busy(most) if most else set()
            proven = self._prove(found, busy, pending, test)
            hubs |= proven
            if most and busy and not proven:
                # They looked busy by rows that the intake skips, so more of those are needed.
                limits = limits._replace(most_parties=most * _GROWTH)
            if max(found.column(SCANNED), default=0) >= limits.scan:
                limits = limits if proven else self._further(limits, found, keys)
            elif not limits.dust:
                batches.append(self._take(found, keys - busy))
            elif not busy:  # those that are left are no hubs, and their dust is needed too
                limits = limits._replace(most_parties=None, dust=0)
        return FetchedPayments(joined(batches), hubs)

    def _survey(self, keys: set[str], limits: SurveyLimits) -> Surveyed:
        rows = self._table.send(survey, keys, self._timespan, limits)
        accounts, others = _column(rows, ACCOUNT), _column(rows, OTHER)
        key = {value: self._key(value or "") for value in {*accounts, *others}}.__getitem__
        return Surveyed(rows, list(map(key, accounts)), list(map(key, others)))

    def _prove(self, found: Surveyed, busy: set[str], accounts: set[str], test: HubTest) -> Proofs:
        """The table's own count only nominates a hub. Its rows must bear that out when read."""
        if not busy:
            return {}
        samples = self.reading.peek(found.where([key in busy for key in found.accounts]))
        proofs = test.proofs_in(samples, accounts)
        self._remembered.add(proofs)
        return proofs

    def _further(self, limits: SurveyLimits, found: Surveyed, keys: set[str]) -> SurveyLimits:
        """After a survey that was cut short, and showed no hub."""
        enough = 2 * (self._max_rows - self._rows) + 1  # a row may be listed twice
        if limits.scan >= enough:
            raise self._too_large(self._sizes(found.parts, keys))
        if limits.scan * _GROWTH > _LARGE_SCAN:
            counts = self._table.send(tally, keys, self._timespan, limits._replace(scan=enough))
            sizes = self._sizes(counts, keys)
            parties = _column(counts, PARTIES)
            may_have_hub = limits.most_parties and max(parties, default=0) > limits.most_parties
            most = max(sizes.values(), default=0)
            if not may_have_hub and (sizes.total() >= enough or most > self._max_rows):
                raise self._too_large(sizes)
        return limits._replace(scan=min(limits.scan * _GROWTH, enough))

    def _take(self, found: Surveyed, keys: set[str]) -> Batch:
        """A row is taken with the first of its two accounts to be fetched, or else with its payer.
        So it counts once even without an id, and two equal rows count twice."""
        is_new = [
            account in keys and other not in self._fetched and not (is_payee and other in keys)
            for account, other, is_payee in zip(
                found.accounts, found.others, found.column(IS_PAYEE), strict=True
            )
        ]
        if self._rows + sum(is_new) > self._max_rows:
            raise self._too_large(self._sizes(found.parts, keys))
        self._rows += sum(is_new)
        self._fetched.update(dict.fromkeys(keys, 0) | self._sizes(found.parts, keys))
        batch = self.reading.take(found.where(is_new))
        self.payments += batch.size
        return batch

    def _sizes(self, parts: list[PartRows], keys: set[str]) -> Counter[str]:
        sizes = Counter[str]()
        for part in parts:
            counts = dict(zip(_column([part], ACCOUNT), _column([part], ROWS), strict=True))
            for account, size in counts.items():
                if (key := self._key(account or "")) in keys:
                    sizes[key] += size
        return sizes

    def _too_large(self, latest: dict[str, int]) -> CapacityError:
        sizes = self._fetched + Counter(latest)
        largest = ", ".join(
            f"{quoted(key, 100)} ({size:,})" for key, size in sizes.most_common(_ACCOUNTS_NAMED)
        )
        return CapacityError(
            "history_too_large",
            f"the query would fetch more than the {self._max_rows:,} rows that `max_rows` allows. "
            f"Of the accounts that it reached, these have the most so far: {largest}. Narrow the "
            "timespan, lower `max_counterparties`, or put them in `hubs` or `exclude`; a hub that "
            "is a source, a sink or a suspect is fetched whole",
        )
