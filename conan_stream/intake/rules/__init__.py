"""What a row means. Files, frames, topics and `check` all run this one list of rules.

An alert's warnings come in its order. `rule.py` says what a rule is.
"""

from conan_stream.intake.rules.absent_fields import AbsentFields
from conan_stream.intake.rules.coarse_times import CoarseTimes
from conan_stream.intake.rules.currencies import Currencies
from conan_stream.intake.rules.directions import Directions
from conan_stream.intake.rules.encodings import Encodings
from conan_stream.intake.rules.epochs import Epochs
from conan_stream.intake.rules.further_amounts import FurtherAmounts
from conan_stream.intake.rules.half_amounts import HalfAmounts
from conan_stream.intake.rules.half_times import HalfTimes
from conan_stream.intake.rules.holders import Holders
from conan_stream.intake.rules.kinds import Kinds
from conan_stream.intake.rules.nested_transfers import NestedTransfers
from conan_stream.intake.rules.outcomes import NothingPasses, ParsersDoubts, Rounding
from conan_stream.intake.rules.placeholder_ids import PlaceholderIds
from conan_stream.intake.rules.removed_logs import RemovedLogs
from conan_stream.intake.rules.rule import Rule
from conan_stream.intake.rules.scales import Scales
from conan_stream.intake.rules.unpaid import Unpaid

RULES: tuple[type[Rule], ...] = (
    Currencies,
    Unpaid,
    RemovedLogs,
    Kinds,
    Directions,
    Scales,
    NestedTransfers,
    PlaceholderIds,
    HalfTimes,
    HalfAmounts,
    FurtherAmounts,
    AbsentFields,
    NothingPasses,
    ParsersDoubts,
    Rounding,
    Epochs,
    CoarseTimes,
    Encodings,
    Holders,
)
