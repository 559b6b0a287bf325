"""Times that are more likely something else, misread as epoch numbers."""

from conan_stream.payments.batch import Batch
from conan_stream.payments.time import SECOND, format_time

_LAST_STEP = 10_000 * SECOND  # smaller numbers are the steps of a simulation
_NEAR_1970 = 10**8 * SECOND
_YEAR_2000 = 946_684_800 * SECOND
_YEAR_2200 = 7_258_118_400 * SECOND


def epoch_doubt(batches: list[Batch]) -> str | None:
    times = [batch.times for batch in batches if batch.size]
    latest = max((int(column.max()) for column in times), default=0)
    earliest = min((int(column.min()) for column in times), default=0)
    if _LAST_STEP <= latest < _NEAR_1970 or latest >= _YEAR_2200:
        fault = f"the times end at {format_time(latest)}"
    elif earliest < _NEAR_1970 and latest >= _YEAR_2000:
        fault = f"the times run from {format_time(earliest)} to {format_time(latest)}"
    else:
        return None
    advice = "if they are epoch numbers, set `time_unit` (`--time-unit`)"
    return f"{fault}, so some may be misread; {advice}"
