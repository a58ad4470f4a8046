"""Lower resolutions of a clip, shared between stages."""

from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core.clip import Clip
from torchvqa.ops.decimation.definition import halve


def second_scale(clip: Clip) -> list[Tensor]:
    """The 2×2 average of each of Y, Cb and Cr."""

    def compute() -> list[Tensor]:
        planes, scale = clip.samples("ycbcr")
        return [halve(plane.squeeze(2), scale, False) for plane in planes]

    return clip.shared("second scale", compute)


def pyramid(planes: Tensor, levels: int) -> list[Tensor]:
    """`planes`, and the 2×2 average of each level before."""
    found = [planes]
    for _ in range(levels - 1):
        found.append(halve(found[-1], UNSCALED, False))
    return found


SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # the paper's, fine to coarse
