"""Counts of the payments that could not be taken, for as long as they would have been held."""

from conan_stream.model.expiring import ExpiringCounts


class LeftOut(ExpiringCounts[str]):
    allowed_share = 0.01
    allowed_count = 0
    example = ""  # of a refusal, where there is no dead letter to show one

    @property
    def by_reason(self) -> dict[str, int]:
        return dict(sorted((+self.totals).items()))

    def is_too_many(self, held: int) -> bool:
        return self.total > max(self.allowed_count, self.allowed_share * (held + self.total))
