import pytest

from benchmarks.extremes import SHAPES, solve


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
def test_extreme_shapes_give_the_right_flow(shape):
    batch, flow = shape(100_000)
    alert = solve(batch)
    assert (alert.flow, alert.optimal) == (str(flow), True)
    assert alert.paths
