"""What a check may look at."""

from typing import NamedTuple

from conan_stream.engine.deadline import Deadline
from conan_stream.engine.evidence import Evidence
from conan_stream.engine.plan import Plan
from conan_stream.engine.verdict import Measures


class Case(NamedTuple):
    plan: Plan
    evidence: Evidence
    measures: Measures
    deadline: Deadline
