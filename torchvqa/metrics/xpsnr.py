"""XPSNR: PSNR with each block's error weighted by the reference's activity."""

import math
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import by_plane, largest_code, series_by_plane
from torchvqa.ops.maths import safe_sqrt
from torchvqa.ops.stencil.definition import SQUARED_ERROR, sums_across
from torchvqa.stages.activity import block_side, block_weights


class XPSNR(Metric):
    """The luma's XPSNR in dB, as FFmpeg's filter gives it. A clip's score is that of its mean root error.

    Args:
        fps: the frame rate; by default the frames' own, else 25. It counts only as below 32 or not.
        cap: the highest score, which keeps identical frames finite.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> clips = torch.rand(2, 4, 3, 64, 64)
    >>> XPSNR(fps=25)(clips, clips)
    tensor([100., 100.])
    """

    name, gpu_budget, citation = "xpsnr", (76, 14), "Helmrich and others 2020"
    map_scales = (MapScale("weighted_error", 0.08, is_squared=True),)
    table_details = ("xpsnr_y", "xpsnr_cb", "xpsnr_cr")
    is_temporal = True
    cost, chunk_frames = 0.8, 4

    def __init__(
        self,
        *,
        fps: float | None = None,
        cap: float = 100.0,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__(data_range, fps=None if fps is None else options.positive("fps", fps), cap=cap)
        self.score_range = (-math.inf, options.positive("cap", cap, most=300))
        self.fps, self.least_root = fps, 10 ** (-cap / 20)
        set_pooling(self, pooling, percent)

    def context(self, fps: float) -> Context:
        return Context(before=2)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        (xs, x_scale), (ys, y_scale) = distorted.samples("ycbcr"), reference.samples("ycbcr")
        peak, side, fps = largest_code(reference), block_side(reference), reference.frame_rate(self.fps)
        weights = (
            reference.shared(("activity", fps), lambda: block_weights(reference, fps, peak)) if side else 1
        )
        side, to_codes = side or 4, (peak / x_scale[0], peak / y_scale[0])
        roots, blocks = [], []
        for x, y, (down, across) in zip(
            xs, ys, [(1, 1), *[reference.chroma_step] * (len(xs) - 1)], strict=True
        ):
            rows = SQUARED_ERROR(x.flatten(0, 1), y.flatten(0, 1), k=to_codes, rows=side // down)
            blocks.append((sums_across(rows, side // across) * weights).squeeze(1).unflatten(0, x.shape[:2]))
            error = blocks[-1].sum(3).sum(2)
            if not (x.is_floating_point() or y.is_floating_point()):
                error = error.round()  # as FFmpeg does
            roots.append(safe_sqrt(error / (x.shape[3] * x.shape[4] * peak**2)))
        return Measures({"roots": torch.stack(roots, -1)}, {"weighted_error": blocks[0] / (side * peak) ** 2})

    def pool(self, values: dict[str, Tensor]) -> Result:
        planes, per_frame = (
            -20 * roots.clamp(min=self.least_root).log10()
            for roots in (values["roots"].mean(1), values["roots"])
        )
        series = series_by_plane("xpsnr", per_frame)
        return Result(planes[:, 0], per_frame[..., 0], by_plane("xpsnr", planes) | series)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """cap − XPSNR, with the cap made smooth."""
        return torch.log1p(values["roots"][..., 0].mean(1) / self.least_root) * (20 / math.log(10))
