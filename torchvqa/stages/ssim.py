"""The SSIM map."""

from functools import partial

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import CHANNELS, Clip, Frames
from torchvqa.core.errors import InputError
from torchvqa.core.pairing import as_clips
from torchvqa.core.tally import full_precision
from torchvqa.ops.codes import UNSCALED, Scales, scaled_pair
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.similarity import ssim_maps, ssim_means
from torchvqa.ops.weighting import masked_mean
from torchvqa.stages.base import Stage

WHOLE, STRUCTURE = 0, 1  # the two maps of `SSIMMap.compare`
# Wang, Bovik, Sheikh and Simoncelli 2004.
WINDOW_SIZE, SIGMA, K1, K2 = 11, 1.5, 0.01, 0.03


class SSIMMap(Stage):
    """SSIM of each window that fits in the frame: (N, T, H − size + 1, W − size + 1), 1 where equal.

    Args:
        window_size: the window's side.
        sigma: the Gaussian window's deviation, or None for a uniform window.
        k1, k2: the stabilising constants, as shares of the range.
        channels: 'luma'; 'rgb' for the mean of three maps; or 'auto', which is 'rgb' on an RGB tensor.

    >>> frames = torch.rand(1, 2, 1, 32, 32)
    >>> SSIMMap()(frames, frames).shape
    torch.Size([1, 2, 22, 22])
    """

    higher_is_better = True
    score_range = (-1.0, 1.0)

    def __init__(
        self,
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        channels: str = "luma",
    ) -> None:
        super().__init__()
        self.min_size = size = options.integer("window_size", window_size, 2)
        self.border = size - 1
        self.taps = (
            (1 / size,) * size if sigma is None else gaussian_taps(size, options.positive("sigma", sigma))
        )
        self.c1, self.c2 = options.positive("k1", k1) ** 2, options.positive("k2", k2) ** 2
        self.channels = options.one_of("channels", channels, CHANNELS[:3])
        self.settings = {"window_size": size, "sigma": sigma, "k1": k1, "k2": k2}

    def forward(self, distorted: Frames | Clip, reference: Frames | Clip) -> Tensor:
        distorted, reference = as_clips(distorted, reference)
        if min(distorted.height, distorted.width) < self.min_size:
            size = f"{distorted.width}x{distorted.height}"
            raise InputError(f"frames of {size} are smaller than the window; lower window_size")
        with full_precision(distorted.device):
            return channel_mean(self.of_planes(distorted, reference, self.channels)[0][0])

    def compare(self, distorted: Tensor, reference: Tensor) -> tuple[Tensor, ...]:
        """The SSIM and contrast-structure maps of float planes (..., H, W)."""
        return ssim_maps(distorted, reference, self.taps, self.c1, self.c2)

    def of_planes(self, distorted: Clip, reference: Clip, channels: str) -> list[tuple[Tensor, ...]]:
        """`compare` for each of `Clip.planes(channels)`, shared with every stage of equal settings."""
        space = "rgb" if distorted.resolve(channels) == "rgb" else "ycbcr"

        def of_plane(index: int, x: Tensor, y: Tensor) -> tuple[Tensor, ...]:
            key = ("ssim", space, index, self.taps, self.c1, self.c2)
            return distorted.shared(key, lambda: self.compare(x, y))

        pairs = zip(distorted.planes(channels), reference.planes(channels), strict=True)
        return [of_plane(index, x, y) for index, (x, y) in enumerate(pairs)]

    def maps_if_wanted(self, distorted: Clip, reference: Clip, channels: str) -> dict[str, Tensor]:
        """The first plane's SSIM map, for `Measures.maps`."""
        if not distorted.wants_maps:
            return {}
        return {"ssim": channel_mean(self.of_planes(distorted, reference, channels)[0][WHOLE])}

    def means(self, x: Tensor, y: Tensor, scales: Scales, mask: Tensor | None) -> list[Tensor]:
        """The means of `compare`'s maps, of samples (N, T, C, H, W) under a mask."""
        if mask is None:
            return ssim_means(x, y, scales, self.taps, self.c1, self.c2)
        return [masked_mean(each, mask, self.border) for each in self.compare(*scaled_pair(x, y, scales))]

    def means_of_planes(self, distorted: Clip, reference: Clip, channels: str, factor: int) -> list[Tensor]:
        """The mean of one of `compare`'s maps, (N, T, C), for each of `Clip.planes(channels)`."""
        (first, own), (second, theirs) = distorted.samples(channels), reference.samples(channels)
        # Floats may be trained on, and their maps are then best kept for all who need them.
        if distorted.wants_maps or (own == UNSCALED and torch.is_grad_enabled()):
            maps = self.of_planes(distorted, reference, channels)
            return [masked_mean(pair[factor], distorted.mask, self.border) for pair in maps]
        key = ("ssim means", distorted.resolve(channels) == "rgb", self.key)
        return [
            distorted.shared((key, index), partial(self.means, x, y, (own, theirs), distorted.mask))[factor]
            for index, (x, y) in enumerate(zip(first, second, strict=True))
        ]


def channel_mean(maps: Tensor) -> Tensor:
    """(N, T, C, h, w) to (N, T, h, w), with no copy for one channel."""
    return maps.squeeze(2) if maps.shape[2] == 1 else torch.mean(maps, dim=2)
