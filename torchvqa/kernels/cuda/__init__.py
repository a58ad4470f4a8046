"""The CUDA back end, in Triton: the functions of the CPU back end, under the same names.

A module holds its kernels and the functions that launch them.
"""

from torchvqa.kernels.cuda import (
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
