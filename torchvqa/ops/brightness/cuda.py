"""The weights of brightness on a GPU."""

from typing import Any

from torch import Tensor

from torchvqa.backends.samples import Scale
from torchvqa.ops.brightness.definition import LIGHT
from torchvqa.ops.window.cuda import Window


def brightness_weights(samples: Tensor, scale: Scale, *options: Any) -> Tensor:
    return Window(LIGHT, samples, samples, scale, scale, *options).maps(1)[0]
