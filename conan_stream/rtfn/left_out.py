"""Counts of the payments that could not be taken, for as long as they would have been held."""

from conan_stream.model.expiring import ExpiringCounts

_IN_WORDS = {
    "refused": "could not be read",
    "rounded_to_zero": "rounded to nothing, so raise `decimals` (`--decimals`) or check `unit`",
}


class LeftOut(ExpiringCounts[str]):
    allowed_share = 0.01
    allowed_count = 0
    example = ""  # of a refusal, where there is no dead letter to show one

    @property
    def by_reason(self) -> dict[str, int]:
        return dict(sorted((+self.totals).items()))

    def is_too_many(self, held: int) -> bool:
        return self.total > max(self.allowed_count, self.allowed_share * (held + self.total))

    def why_too_many(self, held: int) -> str | None:
        if not self.is_too_many(held):
            return None
        counts = self.by_reason
        reasons = [f"{count:,} {_IN_WORDS.get(reason, reason)}" for reason, count in counts.items()]
        total, has_example = sum(counts.values()), self.example and "refused" in counts
        return (
            f"{total:,} of {total + held:,} payments are left out, which is more than "
            f"`max_left_out` allows: {'; '.join(reasons)}"
        ) + (f". The first refusal: {self.example}" if has_example else "")
