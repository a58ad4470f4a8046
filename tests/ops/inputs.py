"""Pairs of planes in every size, depth and layout that a kernel may meet."""

import os
from types import SimpleNamespace
from typing import NamedTuple

import torch
from hypothesis import strategies as st

from torchvqa.ops import colour, pu21
from torchvqa.ops.neighbourhoods.definition import SOBEL
from torchvqa.ops.saliency import contrasts, gbvs

# Each window or block size is a build of its own, which takes seconds. The runs in other processes set this.
BUILDS = int(os.environ.get("TEST_BUILDS", 2))
limits = SimpleNamespace(is_large=True, builds=BUILDS, has_all_depths=True)  # lowered on the executor of PTX
seeds = st.integers(0, 2**31)
DEPTHS = [(torch.float32, 1)] * 4 + [
    (torch.uint8, 255),
    (torch.int16, 1023),
    (torch.uint16, 65535),
    (torch.int32, 65535),
]
CONTENTS = {
    "noisy": lambda x, y: (y + 0.1 * (x - 0.5), y),
    "nearly equal": lambda x, y: (y + 0.01 * (x - 0.5), y),
    "unrelated": lambda x, y: (x, y),
    "identical": lambda x, y: (y, y),
    "constant": lambda x, y: (0 * x + 0.3, 0 * y + 0.7),
    "black": lambda x, y: (0 * x, 0 * y),
    "black output": lambda x, y: (0 * x, y),
    "flat reference": lambda x, y: (x, 0.5 + 0.002 * y),
    "inverted": lambda x, y: (1 - y, y),
    "overshooting": lambda x, y: (3 * y - 1 + 0.1 * x, y),
}
LAYOUTS = [
    lambda planes: planes,
    lambda planes: torch.cat([planes, planes], -1)[..., planes.shape[-1] :],  # padded rows, as decoded
    lambda planes: planes.mT.contiguous().mT,
    lambda planes: planes.movedim(1, -1).contiguous().movedim(-1, 1),  # channels last
    lambda planes: planes[:1, :1].expand_as(planes),
    lambda planes: planes[..., :1].expand_as(planes),
]
_MATRIX = (1.0, 0.1, 1.4, 0.2, 0.9, -0.3, -0.7, -0.1, 1.1, 1.8, 0.3, 0.05)
FORMULA_CONSTANTS = {
    colour.MIXTURE: _MATRIX,
    gbvs.BRIGHTEST: _MATRIX,
    gbvs.IN_LINEAR_LIGHT: (*_MATRIX, *[step / 16 for step in range(24)]),
    SOBEL: (),
    gbvs.MOVEMENT: (),
    **dict.fromkeys(pu21.OF_TRANSFER.values(), (*_MATRIX, 0.26, 0.68, 0.06, 1000.0, 1.2)),
    contrasts.CONTRASTS: (1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.125, 0.5, 0.21),
}


class Pair(NamedTuple):
    x: torch.Tensor
    y: torch.Tensor
    scales: tuple  # to 0–1

    @property
    def code_scales(self):
        """To 8-bit codes less 128, as VMAF reads them."""
        return [(peak / 255, -128) for peak, _ in self.scales]

    def __repr__(self):
        return (
            f"Pair({tuple(self.x.shape)}, {self.x.dtype} {self.x.stride()}, {self.y.dtype} {self.y.stride()})"
        )


def textured(seed, shape):
    return torch.rand(shape, generator=torch.Generator().manual_seed(seed))


@st.composite
def builds(draw, options):
    """One of the first few options, each of which is a build."""
    return draw(st.sampled_from(options[: limits.builds]))


@st.composite
def or_large(draw, small, large):
    """From `large` too, where that is quick enough."""
    return draw(small | large if limits.is_large else small)


@st.composite
def frame_pairs(draw, least, mixed=True):
    """Sides are near the least, or long enough for several tiles."""
    heights, widths = st.integers(least, least + 20), st.integers(least, least + 40)
    if limits.is_large:
        heights |= st.integers(190, 330)
        widths |= st.integers(250, 830) | st.sampled_from([2049, 2563])
    else:
        widths = st.integers(120, 270) | widths  # the executor takes as long for many columns as for few
    height, width = draw(heights), draw(widths)
    height = height if width < 2000 else min(height, least + 20)
    batch = draw(st.sampled_from([(1, 1), (2, 3)])) if height * width < 20_000 else (1, 1)
    planes = CONTENTS[draw(st.sampled_from(list(CONTENTS)))](
        *textured(draw(seeds), (2, *batch, height, width))
    )
    depths = [draw(st.sampled_from(DEPTHS if limits.has_all_depths else DEPTHS[:5]))] * 2
    if mixed and limits.has_all_depths and draw(st.booleans()):
        depths[1] = draw(st.sampled_from(DEPTHS))
    x, y = (
        draw(st.sampled_from(LAYOUTS[:1] * 4 + LAYOUTS))(each if peak == 1 else _codes(each, dtype, peak))
        for each, (dtype, peak) in zip(planes, depths, strict=True)
    )
    return Pair(x, y, tuple((peak, 0) for _, peak in depths))


def _codes(planes, dtype, peak):
    return (planes.clamp(0, 1) * peak).round().to(dtype)


@st.composite
def block_scenes(draw, height, width):
    """Two frames of few levels, so that costs tie, and vectors of which some leave the frame."""
    generator = torch.Generator().manual_seed(draw(seeds))
    shape = (2, draw(st.integers(height, 70)), draw(st.integers(width, 90)))
    frames = torch.randint(draw(st.sampled_from([1, 2, 1020])), (2, *shape), generator=generator).float()
    frames = frames.mT.contiguous().mT if draw(st.booleans()) else frames
    reach = draw(st.sampled_from([1, 5, 200]))
    grid = (2, 4, shape[1] // height, shape[2] // width, 2)
    return *frames, torch.randint(-reach, reach + 1, grid, generator=generator)
