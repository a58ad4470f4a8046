"""Earlier frames' values, where the time before a video counts as zeros."""

from collections.abc import Hashable

import torch
from torch import Tensor

from torchvqa.core.clip import Clip


def after_zeros(clip: Clip, key: Hashable, values: Tensor, count: int) -> Tensor:
    """As `Clip.with_history`, with zeros before the first frame."""
    joined, missing = clip.with_history(key, values, count), count - clip.start
    if missing <= 0:
        return joined
    zeros, rest = joined.tensor_split([missing], 1)
    return torch.cat([torch.zeros_like(zeros), rest], 1)
