import threading

import pytest

from conan_stream.errors import CapacityError
from conan_stream.jit import second_core, time_budget


@pytest.fixture(autouse=True)
def one_spare_core(monkeypatch):
    monkeypatch.setattr(second_core, "SPARE_CORES", threading.Semaphore(1))


def name():
    return threading.current_thread().name


def test_with_the_spare_core_taken_both_run_on_the_caller():
    inner, outer = second_core.both(lambda: second_core.both(name, name), name)
    assert (inner, outer) == ((name(), name()), "second-core")


def test_the_second_keeps_the_callers_deadline_and_its_failure_frees_the_core():
    with time_budget.TimeBudget(0, -1e9).in_force(), pytest.raises(CapacityError, match="deadline"):
        second_core.both(name, time_budget.check)
    assert second_core.both(name, name)[1] == "second-core"


def test_the_second_has_ended_before_the_failure_of_the_first_is_raised():
    ended = []
    with pytest.raises(ZeroDivisionError):
        second_core.both(lambda: 1 / 0, lambda: ended.append(threading.Event().wait(0.05)))
    assert ended == [False]
