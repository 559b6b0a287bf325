# FORWARD: conan_stream.jit.time_budget (check, time_slice, TimeSliceOver, current)
from conan_stream.jit import time_budget

check, patience = time_budget.check, time_budget.time_slice
OutOfPatience = time_budget.TimeSliceOver


def ends_at() -> float:
    return time_budget.current().slice_ends


def seconds_left() -> float:
    return time_budget.current().for_answer - time_budget.now()
