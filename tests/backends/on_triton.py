"""A pytest plugin that gives CPU tensors to the CUDA back end.

With `TRITON_INTERPRET=1` the kernels run in Triton's interpreter, which is slow, so inputs are few and small;
there every address is checked. Without it, tensors go to a GPU and back in their own layout.
"""

import os

import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_map_only

from tests.ops import inputs
from torchvqa.backends import back_ends
from torchvqa.backends.cuda import strips
from torchvqa.ops.block_search import cuda as blocks

IS_INTERPRETED = os.environ.get("TRITON_INTERPRET") == "1"


def pytest_configure(config):
    if IS_INTERPRETED:
        inputs.LARGE, inputs.EXAMPLES = False, 20 if config.getoption("--slow") else 3


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.filterwarnings("ignore::RuntimeWarning"))  # NumPy's, on lanes left out


@pytest.fixture(autouse=True)
def _on_triton(monkeypatch, request):
    monkeypatch.setitem(back_ends.BACK_ENDS, "cpu", "cuda")
    monkeypatch.setattr(back_ends, "_faults", {})
    if "checked" not in request.fixturenames:
        monkeypatch.setattr(back_ends.Kernel, "check", lambda *_, **__: 0.0)
    if IS_INTERPRETED:
        # The interpreter takes as long for many lanes as for few.
        monkeypatch.setattr(strips, "LANES", 2048)
        monkeypatch.setattr(blocks, "LANES", 1 << 14)
        _check_addresses(monkeypatch)
    else:
        find = back_ends._function
        monkeypatch.setattr(back_ends, "_function", lambda *names: _by_way_of_the_gpu(find(*names)))


@pytest.fixture
def checked():
    """Keeps the check of a kernel's first use."""


def _check_addresses(monkeypatch):
    from triton.runtime.interpreter import InterpretedFunction, InterpreterBuilder

    spans, run = [], InterpretedFunction.run

    def noting_spans(self, *arguments, **settings):
        spans[:] = [_span(each) for each in arguments if isinstance(each, torch.Tensor)]
        return run(self, *arguments, **settings)

    def guarded(access, mask_at):
        def checking(self, pointers, *others):
            used = pointers.data[np.broadcast_to(others[mask_at].data, pointers.data.shape).astype(bool)]
            assert not used.size or any(low <= used.min() and used.max() <= high for low, high in spans)
            return access(self, pointers, *others)

        return checking

    monkeypatch.setattr(InterpretedFunction, "run", noting_spans)
    for name, mask_at in (("create_masked_load", 0), ("create_masked_store", 1)):
        monkeypatch.setattr(InterpreterBuilder, name, guarded(getattr(InterpreterBuilder, name), mask_at))


def _span(tensor):
    last = sum((size - 1) * stride for size, stride in zip(tensor.shape, tensor.stride(), strict=True))
    return tensor.data_ptr(), tensor.data_ptr() + last * tensor.element_size()


def _by_way_of_the_gpu(function):
    def upload(tensor):
        layout = tensor.storage_offset(), tensor.shape, tensor.stride()
        return tensor.new_empty(0, device="cuda").set_(tensor.untyped_storage().cuda(), *layout)

    def run(*arguments):
        return tree_map_only(
            torch.Tensor, torch.Tensor.cpu, function(*tree_map_only(torch.Tensor, upload, arguments))
        )

    return run
