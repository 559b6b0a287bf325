import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from conan_stream.model.query import Cancel, Query
from conan_stream.model.query_message import BadQuery, QueryMessage, read_query

GOOD = {"sources": ["a"], "sinks": ["b"]}


def read(fields):
    return read_query(json.dumps(fields).encode(), "default")


def test_defaults_and_repeats():
    query = read({"sources": [7, "7", "007"], "sinks": list("abcdefghi")})
    assert (query.id, query.sources, query.k, query.method) == ("default", ("7", "007"), 3, "auto")
    assert read(GOOD).k == read(GOOD | {"k": 2.0}).k == 2
    assert read(GOOD | {"end": "1970-01-01"}).end == 86_400 * 10**6 - 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sinks": []}, "neither of them empty"),
        ({"sinks": ["a"]}, "in both"),
        ({"sinks": "b"}, "$.sinks"),
        ({"sinks": [1.5]}, "$.sinks[0]"),
        ({"sinks": [True]}, "$.sinks[0]"),
        ({"sinks": ["x" * 513]}, "longer than 512"),
        ({"sinks": list(range(10_000))}, "at most 10,000"),
        ({"suspects": ["c"]}, "not both"),
        ({"watch": {"evry": "1s"}}, "`every`"),
        ({"watch": {"every": "0s"}}, "above zero"),
        ({"k": 0}, "from 1 to 2"),
        ({"k": 3}, "from 1 to 2"),
        ({"start": 5, "end": 4}, "after"),
        ({"end": "yesterday"}, "`end`"),
        ({"method": "fast"}, "peel-dc*"),
        ({"min_density": -1}, "negative"),
        ({"min_density": "NaN"}, "not a number"),
        ({"mindensity": 1}, "`min_density`"),
        ({"labels": {"note": "x" * 20_000}}, "labels"),
    ],
)
def test_a_rejection_names_its_cause(change, cause):
    bad = read({"id": "q", **GOOD, **change})
    assert bad.id == "q"
    assert cause in str(bad.error)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)


@given(st.dictionaries(st.sampled_from(QueryMessage.__struct_fields__), ANY_JSON, max_size=2))
def test_no_value_makes_the_reader_raise(change):
    assert isinstance(read(GOOD | change), Query | Cancel | BadQuery)
