"""Runs each test that is marked `kernel` on every back end: a CPU, compiled GPU code, and a real GPU."""

import functools
import re
from unittest import mock

import pytest
import torch
from hypothesis import Phase, settings
from torch.utils._pytree import tree_map_only

from tests.ops.inputs import limits
from torchvqa.backends import back_ends

IN_DEPTH = "sm_86 in depth"
PTX, SLOW = pytest.mark.ptx, pytest.mark.slow
ON_PTX = [pytest.param("sm_86", marks=PTX)]
ON_PTX += [pytest.param(f"sm_{capability}", marks=[PTX, SLOW]) for capability in (75, 90, 120)]
# Marks for other tests, which then run on the executor: for sm_86, or with `--slow` for all four GPUs.
on_one_gpu, on_each_gpu = (
    pytest.mark.parametrize("back_end", gpus, indirect=True) for gpus in (ON_PTX[:1], ON_PTX)
)


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("kernel"):
        others = pytest.param(IN_DEPTH, marks=[PTX, SLOW]), pytest.param("gpu", marks=pytest.mark.cuda)
        metafunc.parametrize("back_end", ["cpu", *ON_PTX, *others], indirect=True)


@pytest.fixture
def checked():
    """Keeps the check of a kernel's first use, behind which a wrong kernel would fall back to torch."""


@pytest.fixture(autouse=True)
def back_end(request, monkeypatch):
    """On the executor, it gives the `Launch`es so far."""
    if (name := getattr(request, "param", "cpu")) == "cpu":
        yield None
        return
    pytest.importorskip("triton")
    monkeypatch.setitem(back_ends.BACK_ENDS, "cpu", "cuda")
    monkeypatch.setattr(back_ends, "_faults", {})
    if "checked" not in request.fixturenames:
        monkeypatch.setattr(back_ends.Kernel, "check", lambda *_, **__: 0.0)
    if name == "gpu":
        find = back_ends._function
        monkeypatch.setattr(back_ends, "_function", lambda *names: _by_way_of_the_gpu(find(*names)))
        yield None
        return
    from tests.ptx.driver import executing

    _take_fewer_inputs(request.function, monkeypatch, name == IN_DEPTH)
    _poison_new_tensors(monkeypatch)
    watch_loops(monkeypatch)
    with executing(int(re.search(r"\d+", name)[0])) as launches:
        yield launches
    for compiled in {launch.compiled for launch in launches}:
        assert_sound(compiled)


@functools.cache
def assert_sound(compiled):
    from tests.ptx.sass import resources

    assert not resources(compiled).spilled_bytes, f"{compiled.name} spills"
    assert not re.search(r"\b(atom|red)\.", compiled.asm["ptx"]), f"{compiled.name} has atomics"


def watch_loops(monkeypatch):
    """Triton carries a name round a loop only if one dry pass changes it. Any other keeps its first value."""
    from triton.compiler.code_generator import CodeGenerator

    find = CodeGenerator._find_carries

    def watched(self, loop, before, ignore=frozenset()):
        with mock.patch.object(self, "set_value", wraps=self.set_value) as assign:
            carried, *rest = find(self, loop, before, ignore)
        assigned = {call.args[0] for call in assign.call_args_list}
        if dropped := assigned & set(before) - set(carried) - set(ignore):
            pytest.fail(f"a loop in {self.jit_fn.__name__} does not carry {', '.join(sorted(dropped))}")
        return carried, *rest

    monkeypatch.setattr(CodeGenerator, "_find_carries", watched)


def _take_fewer_inputs(test, monkeypatch, is_in_depth):
    """The executor is slow, and each sample type and window is a build, which takes seconds."""
    monkeypatch.setattr(limits, "is_large", False)
    monkeypatch.setattr(limits, "builds", 4 if is_in_depth else 1)
    monkeypatch.setattr(limits, "has_all_depths", is_in_depth)
    if own := getattr(test, "_hypothesis_internal_use_settings", None):
        fewer = settings(own, max_examples=25 if is_in_depth else 8, phases=[Phase.explicit, Phase.generate])
        monkeypatch.setattr(test, "_hypothesis_internal_use_settings", fewer)


def _poison_new_tensors(monkeypatch):
    """What a kernel fails to write must not be right by luck."""
    new_empty = torch.Tensor.new_empty

    def poisoned(*arguments, **options):
        tensor = new_empty(*arguments, **options)
        return tensor.fill_(torch.nan if tensor.is_floating_point() else 99)

    monkeypatch.setattr(torch.Tensor, "new_empty", poisoned)


def _by_way_of_the_gpu(function):
    """Tensors go there and back in their own layout."""

    def upload(tensor):
        layout = tensor.storage_offset(), tensor.shape, tensor.stride()
        return tensor.new_empty(0, device="cuda").set_(tensor.untyped_storage().cuda(), *layout)

    def run(*arguments, **options):
        arguments, options = tree_map_only(torch.Tensor, upload, (arguments, options))
        return tree_map_only(torch.Tensor, torch.Tensor.cpu, function(*arguments, **options))

    return run
