import numpy as np
import pytest

from conan_stream.errors import CapacityError
from conan_stream.jit import time_budget
from conan_stream.jit.time_budget import TimeBudget, TimeSliceOver


def test_a_step_that_would_outlast_the_deadline_is_refused_only_while_that_is_in_force():
    with TimeBudget.from_now(1000).in_force():
        time_budget.check(1500)  # the answer may take as long again as the search
        with pytest.raises(CapacityError, match="deadline"):
            time_budget.check(2000)
    time_budget.check(2000)


def test_a_query_begun_in_a_time_slice_stays_within_it():
    with time_budget.time_slice(100), TimeBudget.from_now(1000).in_force():
        time_budget.check(1)
        with pytest.raises(TimeSliceOver):
            time_budget.check(100)


def spin_until_stopped(seconds):
    flag = np.ones(1, np.int64)
    with time_budget.stop_flag(time_budget.now() + seconds, flag):
        while not flag[0]:
            pass
    return flag[0]


def test_the_stop_flag_is_set_at_its_moment_or_at_the_end_of_the_slice():
    assert spin_until_stopped(0.01) == 1
    with time_budget.time_slice(0.01), pytest.raises(TimeSliceOver):
        spin_until_stopped(10**6)
