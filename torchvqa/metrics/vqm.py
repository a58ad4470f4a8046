"""NTIA's general model of video quality (ITU-T J.144), without its calibration."""

import math
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, after_history
from torchvqa.core.definition import Context
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.notes import warning
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.planes import largest_code
from torchvqa.ops.maths import safe_sqrt, widest_float
from torchvqa.ops.ranks.definition import extreme_mean
from torchvqa.stages.vqm import BLOCK, REACH, Features, features

_SLICES_A_SECOND = 5
_ROUNDING = 1e-5  # frames
_WEIGHTS = {"si_loss": -0.2097, "hv_loss": 0.5969, "hv_gain": 0.2483, "color1": 0.0192, "si_gain": -2.3416}
_WEIGHTS |= {"contati": 0.0431, "color2": 0.0076}


class VQM(Metric):
    """Seven terms of edges, colour and motion, over slices of 0.2 s. 0 is unimpaired, and about 1 the worst.

    A frame's own value is that of the slice which it ends. Frames after the last whole slice do not count.

    Args:
        fps: the frame rate; by default the frames' own, else 25.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> clips = torch.rand(2, 5, 3, 32, 32)
    >>> VQM(fps=25)(clips, clips)
    tensor([0., 0.])
    """

    name, gpu_budget, citation = "vqm", (354, 153), "Pinson and Wolf 2004"
    map_scales = (MapScale("edge_change", 0.6),)
    is_temporal = True
    higher_is_better = False
    cost = 4.0
    score_range = (0.0, 1.5)
    min_size = BLOCK + 2 * REACH

    def __init__(
        self,
        *,
        fps: float | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__(data_range, fps=None if fps is None else options.positive("fps", fps, most=1000))
        self.fps = fps
        set_pooling(self, pooling, percent)

    def context(self, fps: float) -> Context:
        """The frames after tell the start of a video from one that is too short."""
        length = _slice_length(self.fps or fps)
        return Context(before=length, after=length - 1)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        fps, peak = reference.frame_rate(self.fps), largest_code(reference)
        length = _slice_length(fps)
        if distorted.is_last and distorted.start + distorted.frames < length:
            distorted.note(
                warning("short-clip", "vqm needs 0.2 s of video, and took what there is as one slice")
            )
        x, y = (_shared_features(clip, length, peak * 256 / (peak + 1)) for clip in (distorted, reference))
        turn, blocks = x.uprightness / y.uprightness, x.spread.shape[2] * x.spread.shape[3]
        lowest, highest = _rank(blocks, 0.05) + 1, blocks - _rank(blocks, 0.95)
        blur = (x.spread.clamp(min=12) / y.spread.clamp(min=12) - 1).clamp(max=0)
        of_slices = [
            extreme_mean(blur.flatten(2), lowest, False),
            extreme_mean((turn - 1).clamp(max=0).flatten(2), lowest, False),
            extreme_mean(turn.clamp(min=1).log10().flatten(2), highest, True),
            (x.spread / y.spread).clamp(min=1).log10().mean(3).mean(2),
            (x.liveliness / y.liveliness - 1).clamp(min=0).mean(3).mean(2),
        ]
        cb, cr = (x.colours - y.colours).flatten(3).square().unbind(2)
        shift = safe_sqrt(cb + 2.25 * cr)
        worst = shift.topk(blocks - _rank(blocks, 0.99)).values
        of_colour = torch.stack(
            [_deviation(shift, torch.ones_like(shift)), worst.mean(2) - worst[..., -1]], 2
        )
        recent, state["colours"] = after_history(of_colour, state.get("colours"), length - 1)
        values = {
            "slices": torch.stack(of_slices, 2),
            "colours": torch.stack([recent.narrow(1, at, distorted.frames) for at in range(length)], 3),
            "step": torch.full(
                shift.shape[:2], fps / _SLICES_A_SECOND, dtype=widest_float(shift.device), device=shift.device
            ),
        }
        return Measures(values, {"edge_change": turn.log10().abs() - blur} if distorted.wants_maps else {})

    def pool(self, values: dict[str, Tensor]) -> Result:
        terms = _terms(values["slices"], values["colours"], _ends(values))
        alone = [values[name].flatten(0, 1).unsqueeze(1) for name in ("slices", "colours")]
        per_frame = _score(_terms(alone[0], alone[1], torch.ones_like(alone[0][..., 0]))).view(
            values["step"].shape
        )
        return Result(_score(terms), per_frame, terms)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """The terms without `si_gain`, which would reward sharpening."""
        terms = _terms(values["slices"], values["colours"], _ends(values))
        return torch.stack([term for name, term in terms.items() if name != "si_gain"]).sum(0)


def _shared_features(clip: Clip, length: int, to_codes: float) -> Features:
    return clip.shared(("vqm", length), lambda: features(clip, length, to_codes))


def _slice_length(fps: float) -> int:
    return max(math.ceil(fps / _SLICES_A_SECOND - _ROUNDING), 1)


def _rank(count: int, level: float) -> int:
    return math.floor((count - 1) * level + 0.5)


def _ends(values: dict[str, Tensor]) -> Tensor:
    """1 for each frame that ends a slice. Slice k starts at the first frame from k · 0.2 s on."""
    step, length = values["step"], values["colours"].shape[3]
    frames = step.shape[1]
    start = torch.arange(frames, device=step.device, dtype=step.dtype) + (1 + _ROUNDING - min(length, frames))
    return ((start > 0) & ((start / step).floor() > ((start - 1) / step).floor())).to(values["slices"].dtype)


def _deviation(values: Tensor, counted: Tensor) -> Tensor:
    count = counted.sum(-1)
    mean = (values * counted).sum(-1) / count
    return safe_sqrt(((values - mean.unsqueeze(-1)).square() * counted).sum(-1) / (count - 1).clamp(min=1))


def _low_level(values: Tensor, counted: Tensor) -> Tensor:
    """The counted value with a tenth of the others below it."""
    rank = ((counted.sum(1, keepdim=True) + 4.5) / 10).floor()
    ordered = torch.where(counted > 0, values, torch.inf).sort(1).values
    return torch.where(torch.arange(values.shape[1], device=values.device) == rank, ordered, 0.0).sum(1)


def _terms(slices: Tensor, colours: Tensor, ends: Tensor) -> dict[str, Tensor]:
    """Each weighted, under NTIA's name."""
    means = ((slices * ends.unsqueeze(2)).sum(1) / ends.sum(1, keepdim=True)).unbind(1)
    spread, worst = (each.flatten(1) for each in colours.unbind(2))
    frames = ends.unsqueeze(2).expand(-1, -1, colours.shape[3]).flatten(1)
    terms = [
        _low_level(slices[..., 0], ends),
        (means[1].square() - 0.06).clamp(min=0),
        means[2],
        (_low_level(spread, frames) - 0.6).clamp(min=0),
        (means[3] - 0.004).clamp(0, 0.14),
        _low_level(slices[..., 4], ends),
        _deviation(worst, frames),
    ]
    return {name: term * weight for (name, weight), term in zip(_WEIGHTS.items(), terms, strict=True)}


def _score(terms: dict[str, Tensor]) -> Tensor:
    summed = torch.stack(list(terms.values())).sum(0).clamp(min=0)
    return torch.where(summed > 1, 1.5 * summed / (0.5 + summed), summed)
