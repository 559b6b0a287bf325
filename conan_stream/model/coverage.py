"""What an answer must know of a window besides its payments: what may be missing, or misread."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from conan_stream.model.alert import ColumnsSeen, Notice
from conan_stream.model.coarse import Coarse


class Doubt(NamedTuple):
    """A reason to be careful with an answer. Each becomes one of the alert's warnings."""

    code: str
    message: str
    forbids_all_clear: bool = False  # money may have moved that the answer does not show

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.message)


LocalDoubt = tuple[Doubt, Sequence[str]]  # it touches only the answers near these accounts
ANYONE = "…"  # as the accounts, it touches every answer that has a flow


class Traits(NamedTuple):
    """What the intake knows of the payments, and only a query can tell to matter."""

    coarse: Coarse = Coarse()
    mixes_encodings: bool = False  # of one chain's addresses
    holders: frozenset[str] | None = frozenset()  # whose statements were read; None for too many
    unread_order: str = ""  # a column that may order the payments of one moment
    # Where it may matter: "TIME ACCOUNT", "TIME " for every account, or `ANYONE`.
    unordered: frozenset[str] = frozenset()
    columns: ColumnsSeen = ColumnsSeen()

    def followed_by(self, newer: "Traits") -> "Traits":
        old, new = self.coarse, newer.coarse
        are_uneven = old.are_uneven or new.are_uneven or old.kinds != new.kinds
        ours, theirs = self.holders, newer.holders
        return Traits(
            coarse=old._replace(kinds=old.kinds | new.kinds, are_uneven=are_uneven),
            mixes_encodings=self.mixes_encodings or newer.mixes_encodings,
            holders=None if ours is None or theirs is None else ours | theirs,
            unread_order=self.unread_order or newer.unread_order,
            unordered=self.unordered | newer.unordered,
            columns=newer.columns if newer.columns.read else self.columns,
        )


@dataclass(frozen=True)
class Coverage:
    """How far the window had been fed when a query saw it."""

    offsets: dict[str, dict[str, int]] = field(default_factory=dict)
    gaps: tuple[Notice, ...] = ()  # each says why payments may be missing
    doubts: tuple[Doubt, ...] = ()  # about those that it holds
    local_doubts: tuple[LocalDoubt, ...] = ()
    traits: Traits = field(default_factory=Traits)
    partly_held: tuple[str, ...] = ()  # a history has fetched only some payments of these accounts

    @classmethod
    def of(cls, found: Sequence[LocalDoubt], traits: Traits) -> "Coverage":
        """A doubt that names no accounts touches every answer."""
        doubts = tuple(doubt for doubt, accounts in found if not accounts)
        local = tuple((doubt, accounts) for doubt, accounts in found if accounts)
        return cls(doubts=doubts, local_doubts=local, traits=traits)

    def followed_by(self, newer: "Coverage") -> "Coverage":
        """That of a history and a window together."""
        return Coverage(
            newer.offsets,
            self.gaps + newer.gaps,
            tuple(dict.fromkeys(self.doubts + newer.doubts)),
            self.local_doubts + newer.local_doubts,
            self.traits.followed_by(newer.traits),
        )


# Called under the window's lock, with the earliest time that the query can see.
CoverageOf = Callable[[int], Coverage]
