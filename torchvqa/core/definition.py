"""What a metric defines, apart from the ways to run it."""

import math
from typing import Any

from torch import Tensor, nn

from torchvqa.core.clip import Clip
from torchvqa.core.errors import InputError
from torchvqa.core.result import Measures, Result


class MetricDefinition(nn.Module):
    """All that the chunk loop knows of a `Metric`, whose docstring explains the attributes."""

    name = "metric"
    higher_is_better = True
    needs_reference = True
    score_range = (-math.inf, math.inf)
    min_size = 1
    accepts: tuple[str, ...] = ()
    stream_data: tuple[str, ...] = ()  # those of `accepts` that file scoring reads from the H.264 stream
    reads_every_pixel = False  # of a tensor; then a NaN spreads to the score by itself
    size_advice = "use larger frames"

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """Measure one chunk. `state` starts empty and is handed back with each chunk of the same pair.

        Replace its entries and never change one in place, as a chunk may be measured again.
        A metric that needs no reference gets the distorted clip twice.
        """
        raise NotImplementedError

    def pool(self, values: dict[str, Tensor]) -> Result:
        """The result, from the values that `measure` gave for all frames."""
        raise NotImplementedError

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """The loss of each clip: by default, the distance from the best score."""
        score = self.pool(values).score
        best = self.score_range[1] if self.higher_is_better else self.score_range[0]
        distance = score - best if math.isfinite(best) else score
        return -distance if self.higher_is_better else distance

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        """The least (height, width) in this clip's format."""
        return self.min_size, self.min_size

    def check_size(self, clip: Clip) -> None:
        """Raise `InputError` if the frames are too small."""
        height, width = self.smallest_size(clip)
        if clip.height < height or clip.width < width:
            raise InputError(
                f"{self.name} needs frames of at least {width}x{height}, "
                f"got {clip.width}x{clip.height}; {self.size_advice}"
            )
