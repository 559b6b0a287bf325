"""How often the warnings about what a row means are raised on clean public data."""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from benchmarks.table import heading, row
from benchmarks.workloads import DATA, HUB_LIMIT, PUBLIC, draw_query, is_available, window_of
from conan_stream.engine.answer import answer
from conan_stream.engine.settings import EngineSettings
from conan_stream.intake.finding_counts import FindingCounts
from conan_stream.intake.sources.files import read_file
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow

_CODES = (
    "maybe_repeated",
    "placeholder_account",
    "order_unknown",
    "hub_by_dust",
    "two_spellings",
    "doubtful_reading",
    "maybe_not_payments",
)


def _queries(window: SlidingWindow, seeds: range) -> Iterator[Query]:
    for seed in seeds:
        for by_activity in False, True:
            query = draw_query(window, 32, 6, by_activity, seed)
            yield query
            yield replace(query, max_counterparties=HUB_LIMIT)
            yield replace(query, screen=True, skip_direct=True, k=None)
            yield replace(query, sources=query.sources[:1], sinks=(), k=None)


def wolves(seeds: range = range(100, 150)) -> None:
    """Alerts with each code, of 400 a data set. Lists of 32 are drawn uniformly and by activity,
    and each is asked with and without the hub rule, as a screen, and as a trace from one source."""
    heading("data", "alerts", "found", "with any", *(f"`{code}`" for code in _CODES))
    for name in filter(is_available, PUBLIC):
        (path, form), window, counts = PUBLIC[name], window_of(name), Counter[str]()
        found = FindingCounts(form)
        found.add_read(read_file(DATA / path, form))
        coverage = found.coverage("terminal")
        settings = EngineSettings(decimals=form.decimals, effort=0.1)
        for query in _queries(window, seeds):
            alert = answer(window, query, settings, "wolves", lambda _, known=coverage: known)
            codes = {warning.code for warning in alert.warnings}.intersection(_CODES)
            counts.update(["alerts", alert.status, *codes, *["any"] * bool(codes)])
        row([name, *(counts[key] for key in ("alerts", "found", "any", *_CODES))])
