"""What the engine needs to know besides the window and the query."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from conan_stream.errors import CapacityError
from conan_stream.model.alert import Lead
from conan_stream.model.spelling import canonical

BYTES_PER_REDUCED_PAYMENT = 400  # the network, its residual graph and the evidence, at worst
_PAYMENTS_A_SECOND = 400_000  # of the deadline: no larger network is built and solved in time
_LEAST_PAYMENTS_IN_TIME = 400_000  # even the shortest deadline leaves time for these


@dataclass(frozen=True)
class EngineSettings:
    decimals: int = 2
    currency: str | None = None
    fold_case: bool = False
    reversals: bool = False
    exclude: tuple[str, ...] = ()
    hubs: tuple[str, ...] = ()
    max_counterparties: int = 0
    min_score: Decimal = Decimal(4)  # with `screen`
    deadline_seconds: float = 30.0
    effort: float = 1.0  # scales the work that `auto` may spend
    max_paths: int = 1000
    max_network_bytes: int = 4 * 2**30
    change_share: Fraction = Fraction(1, 10)  # a watch speaks when its flow moves by more
    clear_margin: Fraction = Fraction(1, 10)  # and clears this far below its threshold
    label: Callable[[Lead], Lead] | None = None  # gives a lead its `case` and `dismissed`
    dismissals: Callable[[], object] = tuple  # its result changes when one begins or ends

    @property
    def capacity(self) -> int:
        """The payments that one network may hold."""
        return self.max_network_bytes // BYTES_PER_REDUCED_PAYMENT

    @property
    def payments_in_time(self) -> int:
        """From the setting and not from the clock, so that the plan is the same on any machine."""
        return max(_LEAST_PAYMENTS_IN_TIME, int(self.deadline_seconds * _PAYMENTS_A_SECOND))

    def spelt(self, names: Iterable[str]) -> list[str]:
        """The names as the window spells them; sorted, so that no tie depends on their order."""
        return sorted({canonical(name, self.fold_case) for name in names})

    def too_large(self, payments: int | None = None) -> CapacityError:
        count = "" if payments is None else f"{payments:,} "
        return CapacityError(
            "network_too_large",
            f"the {count}payments on this query's routes are more than the {self.capacity:,} that "
            "`max_network_mib` allows, and no answer can be had from part of them; narrow the "
            "timespan, or set `max_counterparties`",
        )
