"""A query's plan, for the tests of what comes after it."""

from conan_stream.engine.ledger import Ledger
from conan_stream.engine.plan import make_plan
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query_message import query_of


def plan_of(window, query):
    query = query_of(query, "q")
    ledger = Ledger(window._window, query, None)
    return make_plan(ledger, query, EngineSettings())
