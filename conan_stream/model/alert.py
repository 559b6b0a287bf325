"""The alert: the one answer that every query gets. Amounts are exact decimal strings."""

import hashlib
import time
from decimal import Decimal
from typing import Any, Literal

import msgspec

from conan_stream.errors import CapacityError, QueryError
from conan_stream.model.time import format_time
from conan_stream.version import VERSION

Status = Literal[
    "found", "below_threshold", "no_flow", "inconclusive", "rejected", "failed", "closed"
]
Event = Literal["answered", "raised", "changed", "cleared", "cancelled", "expired"]
CaseEvent = Literal["opened", "grew", "reopened"]


class Notice(msgspec.Struct, frozen=True):
    """A warning or an error."""

    code: str
    message: str


class Member(msgspec.Struct, frozen=True, gc=False):
    """A source or sink of the group: its part of the flow, and the flow lost without it."""

    account: str
    amount: str
    marginal: str | None


class Intermediary(msgspec.Struct, frozen=True, gc=False):
    """An account outside the group, and how much of the flow passes through it."""

    account: str
    amount: str


class Stop(msgspec.Struct, frozen=True, gc=False):
    """A hub at which money was stopped, and the most that can have reached it."""

    account: str
    amount: str


class Ring(msgspec.Struct, frozen=True, gc=False):
    """Members that routes join to each other, and to no other member."""

    sources: list[str]
    sinks: list[str]
    flow: str


class Mule(msgspec.Struct, frozen=True, gc=False):
    """An intermediary of a lead: what it passed on, all that it received and paid in the timespan,
    how long it held the money at the mean, and what it took and gave in the ring's own payments."""

    account: str
    passed: str
    received: str
    paid: str
    seconds_held: float
    took: str | None = None
    gave: str | None = None


class CurvePoint(msgspec.Struct, frozen=True, gc=False):
    """The best flow found for a group of this size."""

    size: int
    flow: str


class Hop(msgspec.Struct, frozen=True, gc=False, rename={"payer": "from", "payee": "to"}):
    """One payment of a path, with its whole amount."""

    id: str | None
    payer: str
    payee: str
    amount: str
    time: str


class Path(msgspec.Struct, frozen=True, gc=False):
    """A chain of payments from a source to a sink, and the amount that it carries."""

    amount: str
    payments: list[Hop]


class Lead(msgspec.Struct, frozen=True):
    """A ring in which the list has a part, how unlikely it is by chance, and why."""

    score: float
    flow: str
    sources: list[str]
    sinks: list[str]
    intermediaries: list[str]
    links: float
    ends: float
    hops: float
    purity: float
    stake: float
    promptness: float
    mules: list[Mule]
    other_ends: list[str] = []
    paths: list[Path] = []
    chain: float = 0.0
    rejoins: float = 0.0
    other_mules: float = 0.0
    evidence: float = 0.0
    rarity: float = 0.0
    coverage: float = 0.0
    listed_ends: float = 0.0
    crowding: float = 0.0
    case: str | None = None
    dismissed: str | None = None


class CaseNews(msgspec.Struct, frozen=True):
    """Why a scan announces a ring's case, and the ids of the cases that it has taken in."""

    id: str
    event: CaseEvent
    opened_at: str
    merged: list[str] = []


class Changes(msgspec.Struct, frozen=True):
    """The accounts that came and went since the last alert, and what that alert said."""

    added: list[str]
    removed: list[str]
    flow_before: str | None
    score_before: float


class ColumnsSeen(msgspec.Struct, frozen=True):
    """The columns that played each role, and the first few of those that played none."""

    read: dict[str, list[str]] = {}
    unread: list[str] = []


class WindowSeen(msgspec.Struct, frozen=True):
    """What the answer saw."""

    start: str | None = None
    end: str | None = None
    payments: int = 0
    complete: bool = False
    left_out: dict[str, int] = {}
    offsets: dict[str, dict[str, int]] = {}
    columns: ColumnsSeen = ColumnsSeen()


class Stats(msgspec.Struct, frozen=True):
    """What the answer cost."""

    seconds: float = 0.0
    max_flows: int = 0
    version: str = VERSION
    rows_fetched: int = 0  # from a history


def alert_id(origin: str, count: int = 0) -> str:
    """`origin` names a query message for good, so work that is redone gets the same id."""
    return hashlib.sha256(f"{origin}/{count}".encode()).hexdigest()[:32]


def _now() -> str:
    return format_time(time.time_ns() // 1000)


class Alert(msgspec.Struct, frozen=True, kw_only=True):
    """The answer to one query, with its evidence."""

    schema: int = 1
    alert_id: str
    query_id: str
    sequence: int = 0
    created_at: str = msgspec.field(default_factory=_now)
    status: Status
    event: Event = "answered"
    case: CaseNews | None = None
    changes: Changes | None = None
    score: float = 0.0
    leads: list[Lead] = []
    set_aside: list[str] = []
    sources: list[Member] = []
    sinks: list[Member] = []
    padding: list[str] = []
    size: int = 0
    flow: str | None = None
    flow_without_hubs: str | None = None
    sent: str | None = None
    returned: str | None = None
    currency: str | None = None
    density: float | None = None
    optimal: bool = False
    density_bound: float | None = None
    rings: list[Ring] = []
    stopped_at: list[Stop] = []
    skipped_direct: str | None = None
    curve: list[CurvePoint] = []
    intermediaries: list[Intermediary] = []
    paths: list[Path] = []
    paths_truncated: bool = False
    unknown_accounts: list[str] = []
    warnings: list[Notice] = []
    error: Notice | None = None
    query: dict[str, Any] | None = None
    window: WindowSeen = WindowSeen()
    labels: dict[str, Any] = {}
    stats: Stats = Stats()

    @classmethod
    def of_error(
        cls, alert_id: str, query_id: str, error: Exception, labels: dict[str, Any]
    ) -> "Alert":
        """`rejected` if the query is at fault, else `failed`."""
        if isinstance(error, QueryError | CapacityError):
            notice = Notice(error.code, str(error))
        else:
            notice = Notice("internal_error", f"{type(error).__name__}: {str(error)[:500]}")
        status: Status = "rejected" if isinstance(error, QueryError) else "failed"
        return cls(alert_id=alert_id, query_id=query_id, status=status, error=notice, labels=labels)

    def to_json(self) -> bytes:
        """The alert as it is published."""
        return encode_json(self)

    @classmethod
    def from_json(cls, message: bytes | str) -> "Alert":
        """Read a published alert."""
        return _DECODER.decode(message)


# Decimals, so that the numbers in `labels` come back digit for digit.
encode_json = msgspec.json.Encoder(decimal_format="number").encode
_DECODER = msgspec.json.Decoder(Alert, float_hook=Decimal)
