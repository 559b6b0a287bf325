"""The layout of messages, which have no header: it is learnt from a few that are read whole."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from conan_stream.intake.columns.column_names import is_in_array
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.rules import RuleSet
from conan_stream.intake.table import Topic

_ITEMS_SAMPLED = 2  # of each array
_MOST_COLUMNS, _LONGEST_PATH = 1000, 200
_MOST_LEARNT, _MOST_FIELDS, _LONGEST_VALUE = 200, 16, 100


class TopicLayout:
    """Each field that a topic's messages have been seen to have, with one value."""

    def __init__(self, form: PaymentFormat) -> None:
        self._form, self.samples = form, dict[str, str]()
        self.rules = self._rules_of({})

    def learn_from(self, records: list[Any]) -> None:
        columns, rows = sampled(records)
        if unseen := [place for place, name in enumerate(columns) if name not in self.samples]:
            self.learn({columns[n]: max(row[n] for row in rows)[:_LONGEST_VALUE] for n in unseen})

    def learn(self, unseen: dict[str, str]) -> None:
        """A map may bring new keys for ever, so past a limit only those that matter are kept."""
        known, watched = dict(self.samples), len(self.rules.fields)
        matter = set(self._rules_of(known | unseen).fields) - set(self.rules.fields)
        for name, value in unseen.items():
            if watched < _MOST_FIELDS if name in matter else len(known) < _MOST_LEARNT:
                known[name], watched = value, watched + (name in matter)
        self.samples, self.rules = known, self._rules_of(known)

    def _rules_of(self, samples: dict[str, str]) -> RuleSet:
        return RuleSet(Topic(list(samples), [list(samples.values())]), self._form)


def sampled(records: list[Any]) -> tuple[list[str], list[list[str]]]:
    """The dotted paths of the records' values, and each record as a row of text."""
    flat = [dict(islice(_leaves(record, ""), 2 * _MOST_COLUMNS)) for record in records]
    columns = list(dict.fromkeys(chain.from_iterable(flat)))
    columns = sorted(columns, key=is_in_array)[:_MOST_COLUMNS]  # so the others keep their places
    return columns, [[values.get(name, "") for name in columns] for values in flat]


def _leaves(record: Any, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items() if isinstance(record, dict) else ():
        if len(prefix) + len(key) > _LONGEST_PATH:
            continue
        if isinstance(value, dict) and value.keys() != {"scale", "value"}:
            yield from _leaves(value, f"{prefix}{key}.")
        elif key:
            yield prefix + key, "" if value is None else str(value)
            if isinstance(value, list):
                items = {str(place): item for place, item in enumerate(value[:_ITEMS_SAMPLED])}
                yield from _leaves(items, f"{prefix}{key}.")
