"""What the engine needs to know besides the window and the query."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from conan_stream.payments.names import canonical


@dataclass(frozen=True)
class EngineSettings:
    decimals: int = 2
    currency: str | None = None
    fold_case: bool = False
    reversals: bool = False
    exclude: tuple[str, ...] = ()
    max_counterparties: int = 0
    deadline_seconds: float = 30.0
    effort: float = 1.0  # scales the work that `auto` may spend
    max_paths: int = 1000
    max_network_bytes: int = 4 * 2**30
    change_share: Fraction = Fraction(1, 10)  # a watch speaks when its flow moves by more
    clear_margin: Fraction = Fraction(1, 10)  # and clears this far below its threshold

    def spelt(self, names: Iterable[str]) -> list[str]:
        """The names as the window spells them; sorted, so that no tie depends on their order."""
        return sorted({canonical(name, self.fold_case) for name in names})
