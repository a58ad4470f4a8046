"""The demo's clip."""

import torch
from torch import Tensor

from torchvqa.core.video import Video
from torchvqa.ops.resampling.definition import resize

_WIDTH, _HEIGHT, _FRAMES = 480, 272, 30
_PAN, _BALL_SPEED, _BALL_RADIUS = 2, 9, 48  # pixels a frame, and pixels


def demo_scene() -> Video:
    """A pan over clouds of colour, with a striped ball crossing it."""
    clouds = _clouds(_HEIGHT, _WIDTH + _PAN * _FRAMES)
    background = clouds.unfold(2, _WIDTH, _PAN).permute(2, 0, 1, 3)[:_FRAMES]
    x = torch.arange(_WIDTH) - (100 + _BALL_SPEED * torch.arange(_FRAMES).view(-1, 1, 1, 1))
    y = torch.arange(_HEIGHT).view(-1, 1) - _HEIGHT // 2
    ball = torch.tensor([0.9, 0.4, 0.1]).view(3, 1, 1) * (0.75 + 0.25 * torch.sin((x + y) / 2))
    rgb = torch.where(x * x + y * y < _BALL_RADIUS**2, ball, background)
    video = Video.from_rgb(rgb.unsqueeze(0), subsampling="420", full_range=False, fps=25)
    return video.map(lambda plane: (plane * 255).round().clamp(0, 255).to(torch.uint8))


def _clouds(height: int, width: int) -> Tensor:
    """Noise with equal detail in every octave, as natural pictures have."""
    random = torch.Generator().manual_seed(0)
    sizes = [(3 if cell > 16 else 1, height // cell, width // cell) for cell in (2, 4, 8, 16, 32, 64)]
    octaves = [resize(torch.randn(size, generator=random), (height, width)) for size in sizes]
    return (0.5 + 0.06 * sum(octaves[1:], octaves[0])).clamp(0, 1)
