"""Other libraries' losses, as terms of a `WeightedLoss`."""

import torch
from torch import Tensor, nn

from torchvqa.core.clip import Frames
from torchvqa.core.errors import InputError
from torchvqa.core.video import Video, planes_of


def foreign_loss(term: nn.Module, output: Frames, target: Frames, by_clip: bool) -> Tensor:
    """A module's loss: (N,), or a scalar if the module reduces it and the caller needs none `by_clip`."""
    count = len(planes_of(output)[0])
    value = term(output, target)
    if not isinstance(value, Tensor) or (value.numel() > 1 and len(value) % count):
        got = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
        raise InputError(
            f"{type(term).__name__} must give a scalar, or values for each of {count} clips; got {got}"
        )
    if value.numel() > 1 or (by_clip and count == 1):
        return value.reshape(count, -1).mean(1)
    if not by_clip:
        return value.reshape(())
    return torch.stack([term(_clip(output, at), _clip(target, at)).reshape(()) for at in range(count)])


def _clip(frames: Frames, at: int) -> Frames:
    return frames.map(lambda plane: plane[at : at + 1]) if isinstance(frames, Video) else frames[at : at + 1]
