"""Lower resolutions of a clip, shared between stages."""

from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.ops.resample import halve_each


def second_scale(clip: Clip) -> list[Tensor]:
    """The 2×2 average of each of Y, Cb and Cr."""
    return clip.shared(
        "second scale", lambda: [half.squeeze(2) for half in halve_each(*clip.samples("ycbcr"))]
    )
