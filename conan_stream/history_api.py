"""`History` in the Python API. What it needs is imported on first use, as in `api.py`."""

import os
import uuid
import warnings
from typing import Any

from conan_stream.api import checked_share, settings_of
from conan_stream.asking import query_from, with_query_fields
from conan_stream.engine.settings import EngineSettings
from conan_stream.errors import InputError
from conan_stream.history.settings import HistorySettings, needing_the_extra
from conan_stream.intake.format import FileFormat, PaymentFormat
from conan_stream.model.alert import Alert
from conan_stream.model.time import SECOND, parse_duration

_SLOW_SECONDS = 3.0


class History:
    """Old payments, asked where they lie. It is safe to share between threads.

    `source` is a folder or glob of Parquet, a URL that Ibis connects to, or a table of Ibis.
    `options` are the keys of the config's `[payments]` and `[files]` tables.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Any,
        table: str | None = None,
        *,
        by_payee: str | os.PathLike[str] | Any = None,
        max_rows: int = HistorySettings().max_rows,
        max_left_out: float = 0.01,
        **options: Any,
    ) -> None:
        with needing_the_extra():
            import ibis

            from conan_stream.history.archive import Archive

        places = {"url": source} | ({} if by_payee is None else {"by_payee": by_payee})
        given = [place for place in places.values() if isinstance(place, ibis.Table)]
        paths = {key: os.fspath(p) for key, p in places.items() if isinstance(p, str | os.PathLike)}
        if len(places) not in (len(given), len(paths)):
            raise InputError(
                "give a path, a URL or a table of Ibis, and `by_payee` in the same way"
            )
        of_files = {key: options.pop(key) for key in FileFormat.__struct_fields__ if key in options}
        self._archive = Archive(
            settings_of(paths | {"table": table, "max_rows": max_rows}, HistorySettings),
            settings_of(options, PaymentFormat),
            settings_of(of_files, FileFormat),
            checked_share(max_left_out),
            "python",
            given,
        )

    @with_query_fields
    def ask(self, *, deadline: str = "30s", **fields: Any) -> Alert:
        """The alert that a `Window` of the payments from `start` to `end` would give.

        Raises QueryError for a bad query, and InputError if the table or a column is not there.
        CapacityError means that the query is too large, or the table slow or out of reach.
        """
        from conan_stream.jit.time_budget import TimeBudget

        # Bytes keep their usual spelling, which is the one that a column of bytes gives them.
        query = query_from(fields, lambda names: [False] * len(names), self._archive.form.zone)
        settings = EngineSettings(deadline_seconds=parse_duration(str(deadline)) / SECOND)
        budget = TimeBudget.from_now(settings.deadline_seconds)
        alert = self._archive.answer(query, settings, uuid.uuid4().hex, budget)
        if alert.stats.seconds > _SLOW_SECONDS and self._archive.hint:
            warnings.warn(self._archive.hint, stacklevel=2)
        return alert
