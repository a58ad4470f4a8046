import pytest

import torchvqa
from tests.dispatch import chunk_cost
from tests.selection import slow

pytest.importorskip("triton")


@pytest.mark.parametrize(
    "name", [slow(name) if name in ("cambi", "vmaf-v1") else name for name in torchvqa.list_metrics()]
)
def test_costs_do_not_grow(name, create):
    """Lower a metric's `gpu_budget` when a change allows it."""
    metric = create(name)
    operations, bytes_a_pixel = chunk_cost(metric)
    assert operations <= metric.gpu_budget[0]
    assert bytes_a_pixel <= metric.gpu_budget[1]
