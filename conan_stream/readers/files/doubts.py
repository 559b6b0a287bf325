"""What was read with doubt, which every alert from that window has to say."""

from conan_stream.messages.alert import Notice
from conan_stream.readers.files.currencies import Currencies
from conan_stream.readers.format import PaymentFormat


class Doubts:
    """One for all the tables that go into one window."""

    def __init__(self, form: PaymentFormat) -> None:
        self.currencies = Currencies(form)

    def warnings(self) -> list[Notice]:
        return self.currencies.warnings()
