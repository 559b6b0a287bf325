"""What the engine needs to know besides the window and the query."""

from dataclasses import dataclass, field

from conan_stream.alert import Notice


@dataclass(frozen=True)
class EngineSettings:
    decimals: int = 2
    currency: str | None = None
    fold_case: bool = False
    exclude: tuple[str, ...] = ()
    deadline_seconds: float = 30.0
    effort: float = 1.0  # scales the work that `auto` may spend
    max_paths: int = 1000
    max_network_bytes: int = 4 * 2**30


@dataclass(frozen=True)
class Coverage:
    """How far the window had been fed when a query looked at it."""

    offsets: dict[str, dict[str, int]] = field(default_factory=dict)
    gaps: tuple[Notice, ...] = ()  # each says why payments may be missing
