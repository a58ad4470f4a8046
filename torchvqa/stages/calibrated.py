"""Feature maps with a weight for each channel that was fitted to people's judgements."""

import os
from pathlib import Path

import torch
from torch import Tensor

from torchvqa.assets.weights import find_weights, read_tensors, real_tensors
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import WeightsError
from torchvqa.ops.memo import remembered
from torchvqa.ops.resampling.definition import resized
from torchvqa.stages.features import Features

# The last ReLU of each block.
BLOCKS = {"alexnet": (1, 4, 7, 9, 11), "vgg16": (3, 8, 15, 22, 29)}
_AUTHORS_SIDE = 256


class CalibratedFeatures(Features):
    """The five blocks of a backbone, on frames of their own shape.

    Args:
        calibration: the channels' weights, by their name in the manifest.
        weights: the backbone's file, or a folder that holds it and the calibration.
        shorter_side: larger frames are shrunk to this.
        pools_energy: the root of a blurred square stands in for each max pooling.
        resize: 'bicubic', or 'authors' to shrink as Pillow's bilinear filter does an 8-bit image.
    """

    is_bilinear = False

    def __init__(
        self,
        backbone: str,
        calibration: str,
        weights: str | os.PathLike[str] | None,
        shorter_side: int | None,
        pools_energy: bool = False,
        resize: str = "bicubic",
    ) -> None:
        super().__init__(backbone, [f"features.{index}" for index in BLOCKS[backbone]], weights, None)
        self.calibration, self.pools_energy = calibration, pools_energy
        self.min_size = 1 if pools_energy else self.min_size  # that pooling pads
        self.shorter_side = (
            None if shorter_side is None else options.integer("shorter_side", shorter_side, self.min_size)
        )
        if options.one_of("resize", resize, ("bicubic", "authors")) == "authors":
            self.is_bilinear, self.shorter_side = True, self.shorter_side or _AUTHORS_SIDE
            self.settings["resize"] = resize
        self.settings["shorter_side"] = self.shorter_side

    def size_of(self, clip: Clip) -> tuple[int, int]:
        shorter = min(clip.height, clip.width)
        side = min(self.shorter_side or shorter, shorter)
        return clip.height * side // shorter, clip.width * side // shorter

    def seen(self, clip: Clip) -> Tensor:
        size = self.size_of(clip)
        if not self.is_bilinear or size == (clip.height, clip.width):
            return clip.resized_rgb(size)
        return clip.shared(("rgb as Pillow shrinks it", size), lambda: _as_pillow(clip.rgb, size))

    def channel_weights(self, name: str, count: int, like: Tensor) -> Tensor:
        """The `count` numbers under that name in the calibration's file."""
        source = self.calibration, self.settings["weights"]
        return remembered(_channel_weights, *source, name, count, like.device, like.dtype)


def _as_pillow(rgb: Tensor, size: tuple[int, int]) -> Tensor:
    """It shrinks across and then down, and rounds to 8 bits each time. The gradient ignores the rounding."""
    for step in ((rgb.shape[-2], size[1]), size):
        rgb = resized(rgb, step, "bilinear")
        rgb = rgb + ((255 * rgb + 0.5).floor() / 255 - rgb).detach()
    return rgb


def _channel_weights(
    calibration: str, given: str | None, name: str, count: int, device: torch.device, dtype: torch.dtype
) -> Tensor:
    path = find_weights(calibration, given if given and Path(given).expanduser().is_dir() else None)
    with real_tensors():
        tensors = read_tensors(path)
    if name not in tensors or tensors[name].numel() != count:
        raise WeightsError(f"{path}: has no {name} of {count} numbers, as the weights {calibration} do")
    return tensors[name].to(device, dtype).detach().flatten()
