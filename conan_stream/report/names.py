"""What people call accounts."""

import re
from collections import Counter
from collections.abc import Mapping

from conan_stream.model.alert import Notice
from conan_stream.model.spelling import canonical

HEX_ADDRESS = re.compile(r"0x[0-9a-f]+|[0-9a-f]{32,}", re.IGNORECASE)


def abbreviated(account: str) -> str:
    """A long hex address by its two ends."""
    is_long = len(account) > 14 and HEX_ADDRESS.fullmatch(account)
    return f"{account[:6]}…{account[-5:]}" if is_long else account


def account_key(account: str, fold_case: bool) -> str:
    """The case of a hex address is only a checksum."""
    return canonical(account, fold_case or bool(HEX_ADDRESS.fullmatch(account)))


class Names:
    def __init__(self, names: Mapping[str, str], fold_case: bool = False) -> None:
        self._fold_case = fold_case
        self._names = {account_key(account, fold_case): name for account, name in names.items()}
        self._uses = Counter(self._names.values())

    def __len__(self) -> int:
        return len(self._names)

    def of(self, account: str) -> str:
        """Empty if it has no name."""
        return self._names.get(account_key(account, self._fold_case), "")

    def instead_of(self, account: str) -> str:
        """Where there is no room for both. Accounts that share a name are still told apart."""
        name = self.of(account)
        if self._uses[name] > 1:
            return f"{name} {account if len(account) <= 6 else '…' + account[-5:]}"
        return name or account

    def some(self, accounts: list[str], most: int) -> str:
        more = f" and {len(accounts) - most:,} more" * (len(accounts) > most)
        return ", ".join(map(self.instead_of, accounts[:most])) + more

    def beside(self, account: str) -> str:
        return f"{name} ({account})" if (name := self.of(account)) else account

    def in_warning(self, warning: Notice) -> str:
        if warning.code != "through_hubs":
            return warning.message

        def named(quote: re.Match[str]) -> str:
            return self.beside(quote[1]) if self.of(quote[1]) else quote[0]

        return re.sub(r"(?<= )'([^']+)'", named, warning.message)


NO_NAMES = Names({})
