"""The config's tables and their defaults. `file.py` reads them from TOML."""

import dataclasses
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from conan_stream.engine.settings import EngineSettings
from conan_stream.history.settings import HistorySettings
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.model.query_kinds import HubLimit
from conan_stream.model.time import SECOND, parse_duration
from conan_stream.rings.scan_settings import ScanSettings

Positive = Annotated[int, Meta(ge=1)]
Topic = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}\Z")]


class ConfigError(ValueError):
    """Bad usage or config: exit status 2."""


def seconds(duration: str) -> float:
    return parse_duration(duration) / SECOND


class ConfigTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class Topics(ConfigTable, frozen=True):
    payments: Topic | Annotated[list[Topic], Meta(min_length=1)] = "payments"
    queries: Topic = "conan.queries"
    alerts: Topic = "conan.alerts"
    dead_letters: Topic = "conan.dead-letters"
    watches: Topic = "conan.watches"

    def __post_init__(self) -> None:
        names = [*self.all_payments, self.queries, self.alerts, self.dead_letters, self.watches]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the topic `{name}` is named twice")

    @property
    def all_payments(self) -> list[str]:
        return [self.payments] if isinstance(self.payments, str) else self.payments


class WindowTable(ConfigTable, frozen=True):
    span: str = "7d"
    max_future: str = "1d"
    max_payments: Annotated[int, Meta(ge=10, le=2**29)] = 50_000_000
    skip_old: bool = True
    max_left_out: Annotated[float, Meta(ge=0, le=1)] = 0.01

    def __post_init__(self) -> None:
        parse_duration(self.span)
        parse_duration(self.max_future)


class Queries(ConfigTable, frozen=True):
    catch_up: str = "30s"
    deadline: str = "30s"
    exclude: list[str | int] = []
    hubs: list[str | int] = []
    max_counterparties: HubLimit = 0
    min_score: Annotated[float, Meta(ge=0, le=10**9)] = 4
    effort: Annotated[float, Meta(gt=0, le=10**6)] = 1.0
    workers: Annotated[int, Meta(ge=1, le=256)] = 2
    max_waiting: Positive = 1000
    max_network_mib: Annotated[int, Meta(ge=1, le=2**16)] = 4096  # arcs have 32-bit numbers
    max_paths: Positive = 1000
    max_alert_bytes: Annotated[int, Meta(ge=2048, le=8 * 2**20)] = 900_000

    def __post_init__(self) -> None:
        parse_duration(self.catch_up)
        parse_duration(self.deadline)


class Alerts(ConfigTable, frozen=True):
    delivery: Literal["at_least_once", "exactly_once"] = "at_least_once"

    @property
    def is_exactly_once(self) -> bool:
        return self.delivery == "exactly_once"


class Watches(ConfigTable, frozen=True):
    change_share: Annotated[float, Meta(ge=0, le=1000)] = 0.1
    clear_margin: Annotated[float, Meta(ge=0, lt=1)] = 0.1
    max_watches: Positive = 10_000


class Scan(ScanSettings, frozen=True):
    enabled: bool = False
    every: str = "5m"

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_duration(self.every)


class HistoryConfig(HistorySettings, frozen=True):
    deadline: str | None = None  # None leaves it to `[queries]`
    workers: Annotated[int, Meta(ge=1, le=256)] = 2

    def __post_init__(self) -> None:
        parse_duration(self.deadline or "1s")


class State(ConfigTable, frozen=True):
    directory: str = "state"
    snapshot_every: str = "5m"

    def __post_init__(self) -> None:
        parse_duration(self.snapshot_every)


class Http(ConfigTable, frozen=True):
    listen: str = "127.0.0.1:9464"

    def __post_init__(self) -> None:
        port = self.listen.rpartition(":")[2]
        if ":" not in self.listen or not port.isdecimal() or int(port) > 65535:
            raise ValueError("`listen` must be HOST:PORT, such as 127.0.0.1:9464")

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]") or "127.0.0.1", int(port)


class Log(ConfigTable, frozen=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class Config(ConfigTable, frozen=True):
    kafka: dict[str, Any] = {}
    topics: Topics = Topics()
    payments: PaymentFormat = PaymentFormat()
    files: FileFormat = FileFormat()
    schema_registry: dict[str, Any] = {}
    window: WindowTable = WindowTable()
    queries: Queries = Queries()
    alerts: Alerts = Alerts()
    watches: Watches = Watches()
    scan: Scan = Scan()
    history: HistoryConfig = HistoryConfig()
    state: State = State()
    http: Http = Http()
    log: Log = Log()

    def __post_init__(self) -> None:
        if (name := self.payments.format) != "json" and "url" not in self.schema_registry:
            raise ValueError(f'[payments] format = "{name}" needs a `url` in [schema_registry]')

    @property
    def engine(self) -> EngineSettings:
        return EngineSettings(
            decimals=self.payments.decimals,
            currency=self.payments.currency,
            fold_case=self.payments.fold_case,
            reversals=self.payments.reversals,
            exclude=tuple(map(str, self.queries.exclude)),
            hubs=tuple(map(str, self.queries.hubs + self.payments.not_accounts)),
            max_counterparties=self.queries.max_counterparties,
            min_score=Decimal(str(self.queries.min_score).removesuffix(".0")),
            deadline_seconds=seconds(self.queries.deadline),
            effort=self.queries.effort,
            max_paths=self.queries.max_paths,
            max_network_bytes=self.queries.max_network_mib * 2**20,
            change_share=Fraction(str(self.watches.change_share)),
            clear_margin=Fraction(str(self.watches.clear_margin)),
        )

    @property
    def history_engine(self) -> EngineSettings:
        deadline = seconds(self.history.deadline or self.queries.deadline)
        return dataclasses.replace(self.engine, deadline_seconds=deadline)

    @property
    def group(self) -> str:
        return str(self.kafka.get("group.id", "conan-stream"))
