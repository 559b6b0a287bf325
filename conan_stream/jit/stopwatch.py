# FORWARD: conan_stream.jit.time_budget.now
from conan_stream.jit.time_budget import now

seconds = now
