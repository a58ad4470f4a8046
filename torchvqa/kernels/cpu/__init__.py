"""The CPU back end: for each operation of `kernels`, a function of the same name and arguments.

`name_backward(side, upstream, *arguments)` is the gradient by the tensor at position `side`, given that by
each output. These modules cut the work into tasks, and `loops` holds the code that does one task.
"""

from torchvqa.kernels.cpu import (
    adm,
    banding,
    blocks,
    decimation,
    flicker,
    mixing,
    motion,
    neighbourhoods,
    pixels,
    ranks,
    saliency,
    vision,
    windows,
)

MODULES = (
    adm,
    banding,
    blocks,
    decimation,
    flicker,
    mixing,
    motion,
    neighbourhoods,
    pixels,
    ranks,
    saliency,
    vision,
    windows,
)
