"""The SSIM map."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED, Scales
from torchvqa.core import options
from torchvqa.core.clip import CHANNELS, Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.pairing import as_clips
from torchvqa.core.tensors import full_precision
from torchvqa.ops.filters import gaussian_taps
from torchvqa.ops.ssim.definition import padded_ssim_means, ssim_map, ssim_maps, ssim_means, zero_padded
from torchvqa.ops.weighting.definition import masked_mean
from torchvqa.stages.base import Stage

WHOLE, STRUCTURE = 0, 1  # the two maps of `SSIMMap.compare`
# Wang, Bovik, Sheikh and Simoncelli 2004.
WINDOW_SIZE, SIGMA, K1, K2 = 11, 1.5, 0.01, 0.03

_LARGEST_WINDOW = 1 << 16  # far beyond any frame


class SSIMMap(Stage):
    """SSIM of each window that fits in the frame: (N, T, H − size + 1, W − size + 1), 1 where equal.

    Args:
        window_size: the window's side.
        sigma: the Gaussian window's deviation, or None for a uniform window.
        k1, k2: the stabilising constants, as shares of the range.
        channels: 'luma'; 'rgb' for the mean of three maps; or 'auto', which is 'rgb' on an RGB tensor.
        padding: 'same' gives each pixel a window, which reads zeros past the edge.

    >>> frames = torch.rand(1, 2, 1, 32, 32)
    >>> SSIMMap()(frames, frames).shape
    torch.Size([1, 2, 22, 22])
    """

    higher_is_better = True
    score_range = (-1.0, 1.0)
    is_padded = False

    def __init__(
        self,
        window_size: int = WINDOW_SIZE,
        sigma: float | None = SIGMA,
        k1: float = K1,
        k2: float = K2,
        channels: str = "luma",
        padding: str = "valid",
    ) -> None:
        super().__init__()
        self.min_size = size = options.integer("window_size", window_size, 2, _LARGEST_WINDOW)
        self.border = size - 1
        self.taps = (
            (1 / size,) * size if sigma is None else gaussian_taps(size, options.positive("sigma", sigma))
        )
        self.c1, self.c2 = options.positive("k1", k1) ** 2, options.positive("k2", k2) ** 2
        self.channels = options.one_of("channels", channels, CHANNELS[:3])
        self.settings = {"window_size": size, "sigma": sigma, "k1": k1, "k2": k2}
        if options.one_of("padding", padding, ("valid", "same")) == "same":
            if size % 2 == 0:
                raise OptionError(
                    f"padding='same' centres a window on each pixel, so window_size must be odd, not {size}"
                )
            self.is_padded, self.min_size, self.border = True, 1, 0
            self.settings["padding"] = padding

    def forward(self, distorted: Frames | Clip, reference: Frames | Clip) -> Tensor:
        distorted, reference = as_clips(distorted, reference)
        if min(distorted.height, distorted.width) < self.min_size:
            size = f"{distorted.width}x{distorted.height}"
            raise InputError(f"frames of {size} are smaller than the window; lower window_size")
        with full_precision(distorted.device):
            return channel_mean(self.maps(distorted, reference, self.channels)[0])

    def compare(self, distorted: Tensor, reference: Tensor) -> tuple[Tensor, ...]:
        """The SSIM and contrast-structure maps of float planes (..., H, W)."""
        return self._run(ssim_maps, distorted, reference, (UNSCALED, UNSCALED), WHOLE)

    def ssim(self, distorted: Tensor, reference: Tensor) -> Tensor:
        """The first of `compare`'s maps alone."""
        return self._run(ssim_map, distorted, reference, (UNSCALED, UNSCALED))

    def of_planes(
        self, distorted: Clip, reference: Clip, channels: str, trained: int = WHOLE
    ) -> list[tuple[Tensor, ...]]:
        """`compare` for each of `Clip.planes(channels)`, shared with every stage of equal settings."""
        return self._shared("ssim maps", ssim_maps, distorted, reference, channels, trained)

    def maps(self, distorted: Clip, reference: Clip, channels: str) -> list[Tensor]:
        """The first map of each of `of_planes`."""
        if distorted.wants_maps or distorted.mask is not None:  # then `means_of_planes` makes both
            return [pair[WHOLE] for pair in self.of_planes(distorted, reference, channels)]
        return self._shared("ssim map", ssim_map, distorted, reference, channels)

    def maps_if_wanted(self, distorted: Clip, reference: Clip, channels: str) -> dict[str, Tensor]:
        """The first plane's SSIM map, for `Measures.maps`."""
        if not distorted.wants_maps:
            return {}
        return {"ssim": channel_mean(self.maps(distorted, reference, channels)[0])}

    def means(
        self, x: Tensor, y: Tensor, scales: Scales, mask: Tensor | None, trained: int = WHOLE
    ) -> list[Tensor]:
        """The means of `compare`'s maps, of samples (N, T, C, H, W) under a mask.

        A gradient by the one that is `trained` costs a GPU less than one by the other.
        """
        if mask is None:
            return list(self._run(ssim_means, x, y, scales, trained))
        return [masked_mean(maps, mask, self.border) for maps in self._run(ssim_maps, x, y, scales, trained)]

    def means_of_planes(self, distorted: Clip, reference: Clip, channels: str, factor: int) -> list[Tensor]:
        """The mean of one of `compare`'s maps, (N, T, C), for each of `Clip.planes(channels)`."""
        if distorted.wants_maps or distorted.mask is not None:
            maps = self.of_planes(distorted, reference, channels, factor)
            return [masked_mean(pair[factor], distorted.mask, self.border) for pair in maps]
        means = self._shared("ssim means", ssim_means, distorted, reference, channels, factor)
        return [pair[factor] for pair in means]

    def _run(self, operation: Callable[..., Any], x: Tensor, y: Tensor, scales: Scales, *trained: int) -> Any:
        if self.is_padded and operation is ssim_means:  # a clip's samples have no offset
            return padded_ssim_means(
                x, y, float(scales[0][0]), float(scales[1][0]), self.taps, self.c1, self.c2
            )
        if self.is_padded:
            x, y = zero_padded(x, scales[0], self.taps), zero_padded(y, scales[1], self.taps)
            scales = UNSCALED, UNSCALED
        return operation(x, y, *scales, self.taps, self.c1, self.c2, *trained)

    def _shared(
        self,
        name: str,
        operation: Callable[..., Any],
        distorted: Clip,
        reference: Clip,
        channels: str,
        *trained: int,
    ) -> list[Any]:
        (first, x_scale), (second, y_scale) = distorted.samples(channels), reference.samples(channels)
        key = (name, distorted.resolve(channels) == "rgb", self.taps, self.c1, self.c2, self.is_padded)
        return [
            distorted.shared((key, index), partial(self._run, operation, x, y, (x_scale, y_scale), *trained))
            for index, (x, y) in enumerate(zip(first, second, strict=True))
        ]


def channel_mean(maps: Tensor) -> Tensor:
    """(N, T, C, h, w) to (N, T, h, w), with no copy for one channel."""
    return maps.squeeze(2) if maps.shape[2] == 1 else torch.mean(maps, dim=2)
