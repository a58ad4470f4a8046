"""Holds a kernel to its definition in float64."""

import math
from contextlib import contextmanager
from unittest import mock

import pytest
import torch
from hypothesis import settings

from torchvqa.backends.back_ends import BACK_ENDS, Kernel
from torchvqa.backends.choice import using_kernels
from torchvqa.backends.cpu import launch
from torchvqa.backends.operation import KERNELS

examples, fewer_examples = settings(max_examples=60), settings(max_examples=25)
C1, C2 = 1e-4, 9e-4


def as_list(results):
    return [results] if isinstance(results, torch.Tensor) else list(results)


@contextmanager
def on_kernel(operation, suffix=""):
    """Fails unless the operation's kernel is launched inside, and torch does not take over from it."""
    finished, trusted_for = [], Kernel.trusted_for
    if BACK_ENDS["cpu"] == "cpu":
        owner, launcher = launch, "native_function"
    else:
        owner, launcher = pytest.importorskip("triton.compiler").CompiledKernel, "launch_metadata"

    def watched(kernel, arguments):
        def run(*given, **options):
            original = getattr(owner, launcher)
            with mock.patch.object(owner, launcher, lambda *own: launches.append(own) or original(*own)):
                results = trusted_for(kernel, arguments)(*given, **options)
            finished.append(kernel.name.removesuffix("_keeping"))
            return results

        return run

    launches = []
    with using_kernels(True), mock.patch.object(Kernel, "trusted_for", watched):
        yield
    assert launches, "torch ran in place of the kernel"
    assert operation.__name__ + suffix in finished, "torch ran in place of the kernel"


def has_backward_kernel(operation):
    name = f"{operation.__name__}_backward"
    return any(kernel.name == name and BACK_ENDS["cpu"] in kernel.back_ends for kernel in KERNELS)


def compare(operation, tensors, options, tolerance, gradient_tolerance=None):
    """The tolerances are shares: of the largest value or of 1, and of the gradient's norm."""
    tracks = gradient_tolerance is not None and has_backward_kernel(operation)
    own = [each.detach().requires_grad_(tracks and each.is_floating_point()) for each in tensors]
    exact = [each.detach().double().requires_grad_(each.requires_grad) for each in own]
    with on_kernel(operation):
        found = as_list(operation(*own, *options))
    expected = as_list(operation.__wrapped__(*exact, *options))
    for value, truth in zip(found, expected, strict=True):
        assert value.dtype == torch.float32
        truth = truth.double()
        limit = tolerance * max(truth.abs().max().item(), 1)
        torch.testing.assert_close(value.double(), truth, atol=limit, rtol=0)
    if not any(each.requires_grad for each in own):
        return
    generator = torch.Generator().manual_seed(0)
    upstream = [torch.randn(each.shape, generator=generator) for each in found]

    def gradients_of(results, inputs):
        total = sum((result * weight).sum() for result, weight in zip(results, upstream, strict=True))
        return torch.autograd.grad(total, [tensor for tensor in inputs if tensor.requires_grad])

    with on_kernel(operation, "_backward"):
        gradients = gradients_of(found, own), gradients_of(expected, exact)
    # Where the true gradient vanishes, rounding is measured against what reaches a pixel.
    floor = math.sqrt(sum(each.square().sum() * each.numel() for each in upstream) / own[0].numel())
    for gradient, truth in zip(*gradients, strict=True):
        assert (gradient - truth).norm() <= gradient_tolerance * max(truth.norm(), floor)
