"""A change of colour that does not depend on the picture, so that it adds no flicker and no error."""

from typing import NamedTuple

import torch
from kornia import enhance
from torch import Tensor

from torchvqa.core.video import Video, code_planes, signal_planes

_GREY = 1e-5  # between a pixel's channels


class Colours(NamedTuple):
    """For each clip, (N,): an offset, two gains, and an angle in radians."""

    brightness: Tensor
    contrast: Tensor
    saturation: Tensor
    hue: Tensor

    @staticmethod
    def drawn(strengths: tuple[float, ...], like: Tensor) -> "Colours":
        """Evenly within ± each strength, for the clips of `like`."""
        like = like.new_empty(len(like), dtype=torch.promote_types(like.dtype, torch.float32))
        # CUDA reads the temporary before it returns. Other devices may do so after it is freed.
        draws = (2 * torch.rand(4, len(like), device="cpu") - 1).to(like, non_blocking=like.is_cuda)
        brightness, contrast, saturation, hue = (
            strength * draw for strength, draw in zip(strengths, draws, strict=True)
        )
        return Colours(brightness, 1 + contrast, 1 + saturation, 2 * torch.pi * hue)

    def of_tensor(self, frames: Tensor) -> Tensor:
        """Of (N, T, C, H, W) in 0–1. Only RGB has a saturation and a hue."""
        frames = self._toned(frames).clamp(0, 1)
        if frames.shape[2] != 3:
            return frames
        return _turned(enhance.adjust_saturation_with_gray_subtraction(frames, self.saturation), self.hue)

    def of_video(self, video: Video) -> Video:
        """In the video's own planes, where the hue is the angle of (Cb, Cr)."""
        luma, *chroma = signal_planes(video)
        if chroma:
            cb, cr = (
                enhance.adjust_contrast(plane, self.contrast * self.saturation, False) for plane in chroma
            )
            cosine, sine = self.hue.cos().view(-1, 1, 1, 1), self.hue.sin().view(-1, 1, 1, 1)
            chroma = [cosine * cb - sine * cr, sine * cb + cosine * cr]
        planes = code_planes([self._toned(luma), *chroma], video.bit_depth, video.full_range)
        return video.with_planes(*[plane.clamp(0, 1) for plane in planes])

    def _toned(self, values: Tensor) -> Tensor:
        """The contrast turns about mid-grey: a frame's own mean would differ between frames."""
        return enhance.adjust_brightness(
            enhance.adjust_contrast(values - 0.5, self.contrast, False), self.brightness + 0.5, False
        )


def _turned(frames: Tensor, angles: Tensor) -> Tensor:
    """The hue of HSV. Grey has none, so there the gradient is that of a turn about the grey axis."""
    is_grey = frames.amax(2, keepdim=True) - frames.amin(2, keepdim=True) < _GREY
    angle, mean = angles.view(-1, 1, 1, 1, 1), frames.mean(2, keepdim=True)
    across = (frames.roll(1, 2) - frames.roll(-1, 2)) / 3**0.5
    about_grey = (mean + (frames - mean) * angle.cos() + across * angle.sin()).clamp(0, 1)
    return torch.where(
        angle == 0, frames, torch.where(is_grey, about_grey, enhance.adjust_hue(frames, angles))
    )
