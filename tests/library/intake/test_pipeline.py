import time

import pytest

from conan_stream.intake.findings import Unreadable
from conan_stream.intake.format import PaymentFormat
from conan_stream.intake.pipeline import FILE, WINDOW_ADD, Pipeline
from conan_stream.intake.sources.records import records_table
from conan_stream.model.time import HOUR

FORM = PaymentFormat()
ROW = {"from": "a", "to": "b", "amount": "5", "time": "2025-03-01T10:00:00Z"}


def run(pipeline, *changes):
    return pipeline.run(records_table([ROW | change for change in changes], FORM), FORM)


def test_only_a_policy_that_rewrites_reads_what_people_write():
    [batch] = run(Pipeline(FILE), {"amount": "1,234.50"}).batches
    assert batch.amounts.tolist() == [123450]
    assert len(run(Pipeline(FILE._replace(rewrites=False)), {"amount": "1,234.50"}).refused) == 1


def test_a_payment_beyond_max_future_is_refused():
    times = [{"time": int(time.time()) + hours * 3600} for hours in (0, 2)]
    assert run(Pipeline(FILE), *times).refused == []
    [refusal] = run(Pipeline(FILE._replace(max_future=HOUR)), *times).refused
    assert refusal.row == 1 and "in the future" in refusal.text


def test_a_refused_table_leaves_nothing_behind_for_the_next():
    pipeline = Pipeline(WINDOW_ADD)
    with pytest.raises(Unreadable):
        run(pipeline, {}, {"amount": "much"})
    read = run(pipeline, {})
    assert (read.rows, read.refused) == (1, [])
