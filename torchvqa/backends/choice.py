"""The one place that chooses between a kernel and an operation's definition.

The choice follows the input and the settings, never a timing or the cache, so a command repeats its digits.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor
from torch._subclasses import FakeTensor
from torch.autograd import forward_ad

from torchvqa.backends.back_ends import BACK_ENDS
from torchvqa.backends.gradients import under_torch_func
from torchvqa.backends.samples import SAMPLE_TYPES

# Smaller jobs end in torch before a kernel is loaded, let alone built. A call on tensors is usually repeated.
LEAST_CALL_PIXELS, LEAST_FILE_PIXELS = 1 << 18, 20_000_000
LEAST_GPU_CALL_PIXELS = 1 << 14  # a small call's time there is that of its launches
_SETTINGS = {"": "auto", "auto": "auto", "always": "always", "off": "never", "never": "never"}
_KNOWN_TYPES = {Tensor, torch.nn.Parameter, FakeTensor}

_job = threading.local()


def mode_of_environment() -> str:
    """'auto', 'always' or 'never', from `TORCHVQA_KERNELS`. Raises `ValueError`."""
    setting = os.environ.get("TORCHVQA_KERNELS", "")
    if (mode := _SETTINGS.get(setting.strip().lower())) is None:
        raise ValueError(f"TORCHVQA_KERNELS must be auto, always or off, got {setting!r}")
    return mode


def worth_kernels(is_large: bool, mode: str = "auto") -> bool:
    """Whether a job runs on kernels. A `mode` other than 'auto' overrides the environment's."""
    mode = mode_of_environment() if mode == "auto" else mode
    return is_large if mode == "auto" else mode == "always"


def is_large_call(samples: Tensor) -> bool:
    """Whether a call on these samples is worth kernels."""
    return samples.numel() >= (LEAST_GPU_CALL_PIXELS if samples.is_cuda else LEAST_CALL_PIXELS)


@contextmanager
def using_kernels(wanted: bool) -> Iterator[None]:
    """Settle the choice for all that this thread does inside. Elsewhere each operation goes by its size."""
    if torch.compiler.is_compiling():
        yield
        return
    before, _job.wanted = getattr(_job, "wanted", None), wanted
    try:
        yield
    finally:
        _job.wanted = before


def runs_kernel(
    tensors: Sequence[Tensor], samples: int, backward_on: Sequence[str] = (), have_one_shape: bool = True
) -> bool:
    """Whether an operation on these tensors does. The first `samples` hold pixels, and the rest vectors."""
    first = tensors[0]
    device, shape, needs_gradient = first.device, first.shape, False
    if (back_end := BACK_ENDS.get(device.type)) is None or is_transformed(tensors):
        return False
    for place, tensor in enumerate(tensors):  # in one loop, since a GPU waits for this
        if tensor.device != device or not tensor.numel():
            return False
        if place < samples and (
            tensor.dtype not in SAMPLE_TYPES or (have_one_shape and tensor.shape != shape)
        ):
            return False
        needs_gradient = needs_gradient or tensor.requires_grad
    if needs_gradient and back_end not in backward_on and torch.is_grad_enabled():
        return False
    if torch.compiler.is_compiling():  # who compiles has chosen to wait; an exported graph must stand alone
        return not torch.compiler.is_exporting() and worth_kernels(True)
    if torch.jit.is_tracing() or not _KNOWN_TYPES.issuperset(map(type, tensors)):  # type: ignore[attr-defined]
        return False
    wanted = getattr(_job, "wanted", None)
    return worth_kernels(is_large_call(first)) if wanted is None else wanted


def skips_dispatcher(tensors: Sequence[Tensor]) -> bool:
    """Whether a GPU's kernel may be called as a plain function, since nothing watches torch's operators.

    The host's time for an operator with a gradient is more than a GPU's for most kernels.
    """
    if torch.compiler.is_compiling() or BACK_ENDS[tensors[0].device.type] == "cpu":
        return False
    if torch.overrides.has_torch_function(tensors) or torch._C._len_torch_dispatch_stack():
        return False
    return all(map(_is_as_stored, tensors))


def _is_as_stored(tensor: Tensor) -> bool:
    """Not fake, batched, or negated or zero by a flag."""
    is_plain = type(tensor) in (Tensor, torch.nn.Parameter) and torch._C._has_storage(tensor)
    return is_plain and not (tensor.is_neg() or tensor._is_zerotensor())


def is_transformed(tensors: Sequence[Tensor]) -> bool:
    """Whether `torch.func` or forward-mode differentiation is at work."""
    if under_torch_func():
        return True
    may_be_dual = forward_ad._current_level >= 0
    return may_be_dual and any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in tensors)
