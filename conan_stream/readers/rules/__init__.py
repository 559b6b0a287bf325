"""What a row means. Files, frames, topics and `check` all run this one list of rules.

An alert's warnings come in its order. `rule.py` says what a rule is.
"""

from conan_stream.readers.rules.absent_fields import AbsentFields
from conan_stream.readers.rules.currencies import Currencies
from conan_stream.readers.rules.epochs import Epochs
from conan_stream.readers.rules.further_amounts import FurtherAmounts
from conan_stream.readers.rules.half_amounts import HalfAmounts
from conan_stream.readers.rules.half_times import HalfTimes
from conan_stream.readers.rules.outcomes import NothingPasses, ParsersDoubts, Rounding
from conan_stream.readers.rules.rule import Rule
from conan_stream.readers.rules.unpaid import Unpaid

RULES: tuple[type[Rule], ...] = (
    Currencies,
    Unpaid,
    HalfTimes,
    HalfAmounts,
    FurtherAmounts,
    AbsentFields,
    NothingPasses,
    ParsersDoubts,
    Rounding,
    Epochs,
)
