"""A reason to be careful with an answer. Each becomes one of the alert's warnings."""

from typing import NamedTuple

from conan_stream.model.alert import Notice


class Doubt(NamedTuple):
    code: str
    message: str
    forbids_all_clear: bool = False  # money may have moved that the answer does not show

    @property
    def notice(self) -> Notice:
        return Notice(self.code, self.message)
