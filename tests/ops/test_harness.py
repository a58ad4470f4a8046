from pathlib import Path

import pytest
import torch

from tests.ops.harness import compare
from torchvqa.backends.errors import NoKernelError
from torchvqa.backends.samples import UNSCALED
from torchvqa.ops.decimation import cpu, definition
from torchvqa.ops.discovery import every_kernel


@pytest.mark.parametrize("kernel", every_kernel(), ids=lambda kernel: kernel.name)
def test_every_kernel_has_a_test_under_its_subjects_name(kernel):
    subject = kernel.definition.__module__.split(".")[-2]
    source = Path(__file__).with_name(f"test_{subject}.py").read_text()
    assert "@pytest.mark.kernel" in source
    assert kernel.definition.__name__ in source


def declines(*_):
    raise NoKernelError


@pytest.mark.parametrize(
    ("target", "stand_in"),
    [
        ("torchvqa.backends.choice.runs_kernel", lambda *_: False),
        ("torchvqa.backends.back_ends._function", lambda *_: definition.halve.__wrapped__),
        ("torchvqa.backends.back_ends._function", lambda *_: declines),
        ("torchvqa.backends.back_ends._function", lambda _, name: cpu.halve if name == "halve" else declines),
    ],
    ids=["not chosen", "torch in disguise", "declined", "backward declined"],
)
def test_a_test_fails_if_torch_ran_in_place_of_its_kernel(monkeypatch, target, stand_in):
    monkeypatch.setattr(target, stand_in)
    with pytest.raises(AssertionError, match="torch ran in place"):
        compare(definition.halve, [torch.rand(1, 8, 8)], [UNSCALED, False], 1e-6, 1e-6)
