"""The change between frames on a GPU."""

from torch import Tensor

from torchvqa.backends.samples import Scale
from torchvqa.ops.change.definition import CHANGE, CHANGE_TAPS
from torchvqa.ops.window.cuda import Window


def mean_change(now: Tensor, before: Tensor, scale: Scale) -> Tensor:
    return Window(CHANGE, now, before, scale, scale, CHANGE_TAPS).means()[0]
