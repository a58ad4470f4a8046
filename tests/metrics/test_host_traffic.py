"""After its first call a metric leaves the host alone, so that a CUDA graph can capture it."""

import weakref
from functools import partial

import pytest
import torch

import torchvqa
from tests.dispatch import HostTraffic, on_fake_cuda
from tests.selection import one_in, slow
from torchvqa.ops import memo
from torchvqa.ops.maths import constant

pytest.importorskip("triton")
NAMES, SHAPE = torchvqa.list_metrics(), (1, 3, 3, 224, 320)


def inputs(metric, x, y):
    errors = torch.empty(1, 3, 14, 20, device=y.y.device if isinstance(y, torchvqa.Video) else y.device)
    return (x, errors) if "errors" in metric.accepts else (x, y)[: 1 + metric.needs_reference]


def on_second_call(call):
    with HostTraffic():
        call()
    with HostTraffic() as traffic:
        call()
    return traffic.names


def frames(kind):
    if kind == "tensor":
        return torch.empty(SHAPE, device="cuda")
    sizes = SHAPE[3:], *[(SHAPE[3] // 2, SHAPE[4] // 2)] * 2
    return torchvqa.Video(*[torch.empty(3, *size, dtype=torch.uint8, device="cuda") for size in sizes])


@pytest.mark.parametrize("kernels", ["always", slow("off")])
@pytest.mark.parametrize("kind", ["tensor", slow("video")])
@pytest.mark.parametrize("name", NAMES)
def test_a_second_call_neither_copies_nor_waits(monkeypatch, create, name, kind, kernels):
    monkeypatch.setenv("TORCHVQA_KERNELS", kernels)
    metric = create(name)
    with on_fake_cuda(lambda *_, **__: None):
        given = inputs(metric, frames(kind), frames(kind))
        is_masked = kind == "video" and "mask" in metric.accepts
        for extras in [{}, *[{"mask": torch.empty(14, 20, device="cuda")}] * is_masked]:
            assert on_second_call(partial(metric, *given, **extras)) == []


@pytest.mark.parametrize("name", one_in(3, [name for name in NAMES if name != "cambi"]))
def test_nor_does_a_loss_with_its_gradient(create, name):
    """On meta tensors, since backward on fake ones needs a GPU's streams."""
    loss, (x, y) = create(name).as_loss(), torch.empty(2, *SHAPE, device="meta")
    given = inputs(loss.metric, x.requires_grad_(), y)
    assert on_second_call(lambda: loss(*given).backward()) == []


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + torch.ones(3).to(x.device),
        lambda x: x + torch.tensor([1.0, 2.0, 3.0], device=x.device),
        lambda x: x.index_select(0, torch.tensor([0, 2]).to(x.device)),
        lambda x: x.cpu(),
        lambda x: torch.linalg.eigvalsh(x.diag()),
    ],
)
def test_such_traffic_is_seen(fault):
    with on_fake_cuda(None):
        assert on_second_call(lambda: fault(torch.empty(3, device="cuda")))


@pytest.mark.parametrize("user", ["graph", "compiler", "call"])
def test_a_constant_stays_for_as_long_as_a_graph_may_point_to_it(monkeypatch, user):
    monkeypatch.setattr(memo, "_pinned", set())
    like, values = torch.zeros(1), (0.25, float(len(user)))
    kept = weakref.ref(constant(values, like))
    with monkeypatch.context() as patch:
        patch.setattr(torch.cuda, "is_initialized", lambda: True)
        patch.setattr(torch.cuda, "is_current_stream_capturing", lambda: user == "graph")
        patch.setattr(torch.compiler, "is_dynamo_compiling", lambda: user == "compiler")
        constant(values, like)
    for other in range(2 * memo._MOST_ENTRIES):
        constant((other,), like)
    assert (kept() is None) == (user == "call")
