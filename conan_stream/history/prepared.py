"""The folder that `prepare` writes.

Version 1 has each payment twice: in `by_payer/`, sorted by `from`, and in `by_payee/`, sorted by
`to`. Each run of `prepare` adds a *part*, whose two copies are cut into files of Parquet. The
columns are `id` (null for none), `from`, `to`, `units` (the amount in units of the last decimal
place) and `time` (microseconds, UTC). The rows are payments already, so they need no filter.

The manifest, `conan-stream.json`, lists the parts, with the first and the last account of each
file. A file never changes. It counts once the manifest, which is replaced whole, names it.
"""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from conan_stream.errors import InputError
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.format import PaymentFormat
from conan_stream.model.coverage import Traits
from conan_stream.model.time import LATEST

MANIFEST = "conan-stream.json"
COPIES = {"by_payer": "from", "by_payee": "to"}
VERSION = 1


class File(msgspec.Struct, frozen=True, array_like=True):
    name: Annotated[str, Meta(pattern=r"^[\w-]+\.parquet\Z")]
    first: str
    last: str

    def may_hold(self, sorted_names: list[str]) -> bool:
        return bisect_left(sorted_names, self.first) < bisect_right(sorted_names, self.last)


Files = Annotated[list[File], Meta(min_length=1)]


class Part(msgspec.Struct, frozen=True):
    payments: int
    oldest: int
    newest: int
    digest: str  # the sum of its payments' fingerprints, so that none is added twice
    by_payer: Files
    by_payee: Files


class Warned(msgspec.Struct, frozen=True):
    """About how the files were read. The folder's alerts repeat it."""

    code: str
    message: str
    forbids_all_clear: bool
    accounts: tuple[str, ...] = ()  # if it touches only the answers that come near them


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    decimals: int
    currency: str | None
    fold_case: bool
    timezone: str = "UTC"
    not_accounts: list[str] = []
    parts: Annotated[list[Part], Meta(min_length=1)] = []
    left_out: dict[str, int] = {}  # by reason
    warnings: list[Warned] = []
    # What the intake's rules counted, as in a snapshot: such as times that were only dates.
    sightings: list[tuple[tuple[str, str, str, str], int]] = []

    @classmethod
    def of(cls, folder: Path) -> "Manifest | None":
        """None if `prepare` did not write the folder."""
        path = folder / MANIFEST
        if not path.is_file():
            return None
        try:
            text = path.read_bytes()
            if (version := msgspec.json.decode(text, type=_ManifestVersion).version) > VERSION:
                raise InputError(f"{path} has version {version}, which only a later release reads")
            return msgspec.json.decode(text, type=cls)
        except msgspec.DecodeError as error:
            raise InputError(f"{path} is damaged: {error}") from None

    def save(self, folder: Path) -> None:
        draft = folder / f".{MANIFEST}"
        with draft.open("wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(self)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / MANIFEST)

    @property
    def payments(self) -> int:
        return sum(part.payments for part in self.parts)

    def traits(self, form: PaymentFormat) -> Traits:
        counts = FindingCounts(form)
        counts.restore([(LATEST, key, rows) for key, rows in self.sightings])
        return counts.traits()

    def files(self, copy: str, accounts: Collection[str] | None, start: int, end: int) -> list[str]:
        """Those that may hold payments of these accounts in this timespan; and at least one, since
        a table cannot be made of none."""
        names = None if accounts is None else sorted(accounts)
        parts = [part for part in self.parts if start <= part.newest and part.oldest <= end]
        files = [f for p in parts for f in getattr(p, copy) if names is None or f.may_hold(names)]
        return [f"{copy}/{file.name}" for file in files or getattr(self.parts[0], copy)[:1]]

    def adopted_by(self, form: PaymentFormat) -> PaymentFormat:
        """The folder settles what its rows mean. Only the keys that judge payments still apply."""
        return PaymentFormat(
            fields={"amount": "units"},
            unit=f"1e-{self.decimals}",
            decimals=self.decimals,
            currency=self.currency,
            fold_case=self.fold_case or form.fold_case,
            timezone=self.timezone if form.timezone == "UTC" else form.timezone,
            not_accounts=[*self.not_accounts, *form.not_accounts],
            min_amount=form.min_amount,
        )

    def require(self, form: PaymentFormat, folder: Path) -> None:
        """For payments that are to be mixed with the folder's."""
        for key in ("decimals", "currency", "fold_case"):
            if (ours := getattr(self, key)) != (theirs := getattr(form, key)):
                raise InputError(
                    f"{folder} was prepared with `{key}` as {ours}, and it is now {theirs}"
                )


class _ManifestVersion(msgspec.Struct):
    version: int
