# FORWARD: conan_stream.jit.time_budget.TimeBudget
from conan_stream.jit.time_budget import TimeBudget

Deadline = TimeBudget
