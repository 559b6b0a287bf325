"""The cases in the watches topic, and their dismissals.

Only the instance that scans writes a case. Any may write a dismissal, so that has its own key.
Under either key the highest sequence counts, whatever a paused instance writes later.
"""

import msgspec

from conan_stream.rings.cases import Case, CaseBook, Dismissal


class CaseRecord(msgspec.Struct, frozen=True, kw_only=True):
    """Keyed `<group>/case/<id>`."""

    version: int = 1
    case: Case
    writer: str = ""  # tells one process's record from another's

    @property
    def key(self) -> str:
        return f"case/{self.case.id}"

    @property
    def sequence(self) -> int:
        return self.case.sequence


class DismissalRecord(msgspec.Struct, frozen=True, kw_only=True):
    """Keyed `<group>/dismissal/<id>`. It says which message of the queries it stands for."""

    version: int = 1
    dismissal: Dismissal
    partition: int
    offset: int
    timestamp: int

    @property
    def key(self) -> str:
        return f"dismissal/{self.dismissal.id}"

    @property
    def sequence(self) -> int:
        return self.dismissal.sequence


KINDS: dict[str, type[CaseRecord | DismissalRecord]] = {
    "case": CaseRecord,
    "dismissal": DismissalRecord,
}


class CaseRecords:
    def __init__(self) -> None:
        self.book = CaseBook()
        self.by_key: dict[str, CaseRecord | DismissalRecord] = {}
        self.to_restore: set[str] = set()  # we know of a later record than the topic's last

    def restart(self, is_cut_back: bool) -> None:
        """The topic is about to be read again from its start."""
        if is_cut_back:
            self.to_restore = set(self.by_key)
        else:
            self.book, self.by_key, self.to_restore = CaseBook(), {}, set()

    def take(self, kind: str, case_id: str, value: bytes | None) -> None:
        key = f"{kind}/{case_id}"
        record = msgspec.json.decode(value, type=KINDS[kind]) if value else None
        if record and key in self.by_key and _is_late(record, self.by_key[key]):
            self.to_restore.add(key)
            return
        self.to_restore.discard(key)
        if record is None:
            self.by_key.pop(key, None)
            if kind == "case":
                self.book.remove(case_id)
            else:
                self.book.dismissals.pop(case_id, None)
            return
        self.by_key[key] = record
        if isinstance(record, CaseRecord):
            self.book.put(record.case)
        else:
            self.book.dismissals[case_id] = record.dismissal

    def obsolete(self, paid_before: int) -> list[CaseRecord | DismissalRecord]:
        kept = self.book.cases.keys() - self.book.obsolete(paid_before)
        return [record for key, record in self.by_key.items() if key.partition("/")[2] not in kept]


def _is_late(record: CaseRecord | DismissalRecord, known: CaseRecord | DismissalRecord) -> bool:
    if isinstance(record, CaseRecord) and isinstance(known, CaseRecord):
        is_rival = record.case.in_doubt is not None and record.writer != known.writer
        if is_rival and record.sequence == known.sequence:  # the first to claim a number has it
            return True
    return record.sequence < known.sequence
