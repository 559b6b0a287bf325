"""What a followed trace keeps, and the bytes in which its watch's record stores that."""

import zlib

import msgspec

from conan_stream.model.standing import StandingPayment
from conan_stream.model.time import EARLIEST

VERSION = 1
MOST_PAYMENTS = 20_000
# Compressed, and a third more as text. With the largest watch, that fits a broker's default limit.
MOST_BYTES = 400_000


class TrailRecord(msgspec.Struct, frozen=True, kw_only=True):
    """The sources' payouts, and the statement of each other account that the money has reached,
    but for the hubs."""

    version: int = VERSION
    decimals: int
    origin: int  # the start of the window at the first look
    horizon: int = EARLIEST  # and at the last
    read_to: int = EARLIEST  # the window's clock at the last look that lacked nothing
    sources: list[str] = []  # as the window has spelt them
    since: dict[str, int] = {}  # for each account reached, where its statement starts
    hubs: list[str] = []
    payments: list[StandingPayment] = []
    may_have_missed: bool = False
    is_too_large: bool = False  # then it keeps nothing but the hubs

    def packed(self) -> bytes:
        return zlib.compress(msgspec.json.encode(self))

    @classmethod
    def unpacked(cls, packed: bytes) -> "TrailRecord | None":
        """None if it is damaged, or from a later release."""
        try:
            record = msgspec.json.decode(zlib.decompress(packed), type=cls)
        except (zlib.error, msgspec.DecodeError):
            return None
        return record if record.version == VERSION else None
