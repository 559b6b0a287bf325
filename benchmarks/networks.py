"""The product's own reduced network, for the rivals that start from it."""

from msgspec.structs import replace

from conan_stream.densest.network.reduce import Reduced
from conan_stream.engine.asked import Sides
from conan_stream.engine.ledger import ledger_of
from conan_stream.engine.plan import make_plan
from conan_stream.engine.settings import EngineSettings
from conan_stream.model.query import Query
from conan_stream.rtfn.window import SlidingWindow


def whole_network(
    window: SlidingWindow, query: Query, settings: EngineSettings
) -> tuple[Reduced, Sides]:
    query = replace(query, method="peel-dc*")  # `auto` might read only a part
    with ledger_of(window, query) as ledger:
        plan = make_plan(ledger, query, settings)
    if not isinstance(plan.network, Reduced):
        raise RuntimeError("the network is too large to be read whole")
    return plan.network, plan.sides
