"""What was read with doubt, which every alert from that window has to say."""

from conan_stream.messages.alert import Notice
from conan_stream.readers.doubts.currencies import Currencies
from conan_stream.readers.doubts.unpaid import Unpaid
from conan_stream.readers.format import PaymentFormat

_MOST_GUESSES = 20
_MOST_COARSE = 0.01  # a share; any ledger with rates has a few


class Doubts:
    """One for all the tables that go into one window."""

    def __init__(self, form: PaymentFormat) -> None:
        self.currencies = Currencies(form)
        self.unpaid = Unpaid()
        self.kept = self.coarse = 0  # payments; and of those, the ones that were rounded coarsely
        self._guesses: dict[str, str] = {}

    def note(self, message: str, kind: str = "") -> None:
        """A doubtful guess. Of those of one `kind`, the first speaks for all."""
        if len(self._guesses) < _MOST_GUESSES:
            self._guesses.setdefault(kind or message, message)

    def warnings(self) -> list[Notice]:
        guesses = [Notice("doubtful_reading", message) for message in list(self._guesses.values())]
        return self.currencies.warnings() + self.unpaid.warnings() + guesses + self._rounding()

    def _rounding(self) -> list[Notice]:
        if self.coarse <= _MOST_COARSE * self.kept:
            return []
        message = (
            f"{self.coarse:,} of {self.kept:,} amounts are so small that rounding may have moved "
            "them by over 1%; raise `decimals` (`--decimals`)"
        )
        return [Notice("amounts_rounded", message)]
