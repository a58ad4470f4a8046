"""ColorVideoVDP."""

import math
import os
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.notes import remark
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.ops import contrast
from torchvqa.ops.maths import constant, plane_mean, safe_power
from torchvqa.ops.memo import remembered
from torchvqa.stages import vision_model
from torchvqa.stages.displays import DISPLAYS, TRANSFERS, Monitor, opponent_light
from torchvqa.stages.light import tag_of

_LINEAR_BELOW = 0.1  # of the distortion, in its mapping to JOD


class CVVDP(Metric):
    """ColorVideoVDP: the visible difference in contrast, colour and time, on a given display, in JOD.

    10 is no difference, and three people in four prefer a video that is 1 higher. A clip's score is that of
    the root mean square of its frames' distortions. One frame alone is taken as a still.
    The loss centres the filters in time on each frame, so that all frames of a short clip count alike.

    Args:
        display: its name in the authors' package. By default 'standard_4k', or for video that is tagged
            as HDR 'standard_hdr_pq', '_hlg' or '_linear'.
        pixels_per_degree, peak, contrast, ambient: your own, in place of that display's. `peak` is in cd/m²,
            `contrast` its ratio to black, and `ambient` the room's light in lux.
        transfer: likewise: 'srgb', 'bt1886', 'pq', 'hlg' or 'linear', for a tensor in cd/m².
        fps: the frame rate; by default the frames' own, else 25.
        weights: a folder with the authors' two files of parameters.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> clips = torch.rand(2, 4, 3, 32, 32)
    >>> CVVDP(display="standard_fhd", fps=30)(clips, clips)
    tensor([10., 10.])
    """

    name, gpu_budget, citation = "cvvdp", (286, 920), "Mantiuk and others 2024"
    map_scales = (MapScale("jod_lost", 4.0),)
    is_temporal = is_for_hdr = fills_memory = True
    cost, chunk_frames = 40.0, 1
    score_range = (-math.inf, 10.0)
    min_size = 4

    def __init__(
        self,
        *,
        display: str | None = None,
        pixels_per_degree: float | None = None,
        peak: float | None = None,
        contrast: float | None = None,
        ambient: float | None = None,
        transfer: str | None = None,
        fps: float | None = None,
        weights: str | os.PathLike[str] | None = None,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        limits = {"pixels_per_degree": (1, 1000), "peak": (1, 1e5), "contrast": (2, 1e9), "ambient": (0, 1e6)}
        own: dict[str, Any] = {
            name: options.number(name, value, *limits[name])
            for name, value in zip(limits, (pixels_per_degree, peak, contrast, ambient), strict=True)
            if value is not None
        }
        if transfer is not None:
            own["transfer"] = options.one_of("transfer", transfer, TRANSFERS)
        display = None if display is None else options.one_of("display", display, DISPLAYS)
        fps, folder = None if fps is None else options.positive("fps", fps, 1000), weights and str(weights)
        super().__init__(data_range, display=display, **own, fps=fps, weights=folder)
        self.display, self.own, self.fps, self.weights = display, own, fps, folder or None
        set_pooling(self, pooling, percent)

    def context(self, fps: float) -> Context:
        """The frame after tells a first frame from a still."""
        return Context(before=vision_model.filter_length(self.fps or fps) - 1, after=1)

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        self._recent_light(distorted, reference, state)
        return Measures({})

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        fit = remembered(vision_model.fitted, self.weights)
        monitor, fps, sides = self._recent_light(distorted, reference, state)
        taps = remembered(vision_model.taps_in_time, self.weights, fps) if fps else (1.0, 1.0, 1.0, 0.0)
        if distorted.for_loss:
            # The filters lag by half their length, so a score hardly sees the last frames. A loss must.
            lag = len(taps) // 8
            early = max(lag - distorted.start, 0)
            sides = [(*frames, *frames[-1:] * lag * distorted.is_last)[early:] for frames in sides]
        if len(sides[0]) < len(taps) // 4:
            return Measures({})
        x, y = (_channels(frames, taps) for frames in sides)
        *tables, base = remembered(
            vision_model.band_tables,
            self.weights,
            monitor.pixels_per_degree,
            min(distorted.height, distorted.width),
        )
        means, maps = [], []
        for table in tables:
            lower, size = (contrast.reduced(x), contrast.reduced(y)), x.shape[2:]
            signals = contrast.CONTRASTS(
                x, contrast.expanded(lower[0], size), y, contrast.expanded(lower[1], size), k=table
            )
            formula = contrast.MASKED if min(size) > contrast.MASKING_REACH else contrast.MASKED_UNBLURRED
            if distorted.wants_maps:
                maps.append(formula(signals, k=fit.masking))
            means.append(plane_mean(maps[-1]) if maps else formula.means(signals, k=fit.masking))
            x, y = lower
        in_base = _base_band(x, y, base)
        weights = constant(fit.weights, x)
        band_weights = constant([*[(1.0,) * 4] * len(tables), fit.base_weights], x) * weights
        bands = contrast.soft_power(torch.stack([*means, plane_mean(in_base)], 1), 0.5) * band_weights
        share = 1.0 if fps else fit.of_stills
        distortion = (_norm(_norm(bands, 1), 1) * share).view(distorted.batch, -1)
        if not maps:
            return Measures({"distortion": distortion})
        lost = 10 - _jod(_summed_bands([*maps, in_base], band_weights) * share, fit)
        return Measures({"distortion": distortion}, {"jod_lost": lost.unflatten(0, distortion.shape)})

    def pool(self, values: dict[str, Tensor]) -> Result:
        fit, frames = remembered(vision_model.fitted, self.weights), values["distortion"]
        whole = (
            contrast.soft_power(contrast.squared_softly(frames).mean(1), 0.5)
            if frames.shape[1] > 1
            else frames[:, 0]
        )
        return Result(_jod(whole, fit), _jod(frames, fit))

    def _recent_light(
        self, distorted: Clip, reference: Clip, state: dict[str, Any]
    ) -> tuple[Monitor, float | None, list[tuple[Tensor, ...]]]:
        """The display, the rate unless it is a still, and each side's frames after their history."""
        transfer = self.own.get("transfer") or tag_of("transfer", reference, distorted)
        name = self.display or (
            f"standard_hdr_{transfer}" if transfer in ("pq", "hlg", "linear") else "standard_4k"
        )
        monitor = DISPLAYS[name]._replace(**self.own)
        if not self.display:
            distorted.note(
                remark("display", f"cvvdp took the display {name}; its score depends on that choice")
            )
        is_still = distorted.is_last and distorted.start + distorted.frames == 1
        fps = None if is_still else reference.frame_rate(self.fps)
        count, sides = vision_model.filter_length(fps) - 1 if fps else 0, []
        for side, pair in enumerate([(distorted, reference), (reference, distorted)]):
            frames = opponent_light(*pair, monitor).unbind(1)
            sides.append((*state.get(f"light {side}", frames[:1] * count), *frames))
            state[f"light {side}"] = sides[-1][len(frames) :]
        return monitor, fps, sides


def _channels(frames: tuple[Tensor, ...], taps: tuple[float, ...]) -> Tensor:
    """(N · T, 4, H, W), for each run of frames that the filters cover."""
    length = len(taps) // 4
    each = [
        contrast.filtered_in_time(frames[at : at + length], taps) for at in range(len(frames) - length + 1)
    ]
    return each[0] if len(each) == 1 else torch.stack(each, 1).flatten(0, 1)


def _base_band(x: Tensor, y: Tensor, table: tuple[float, ...]) -> Tensor:
    """Its differences, squared. Its background is the mean luminance, and nothing masks it."""
    grounds = [
        side[:, :1].clamp(min=contrast.DARKEST_BACKGROUND).mean((2, 3), keepdim=True) for side in (x, y)
    ]
    x, y = (
        (side / ground).clamp(max=contrast.MOST_CONTRAST)
        for side, ground in zip((x, y), grounds, strict=True)
    )
    return contrast.squared_softly((x - y).abs() * torch.cat(contrast.sensitivities(grounds[1], table), 1))


def _summed_bands(squares: list[Tensor], weights: Tensor) -> Tensor:
    """The bands' differences at full size, for a map."""
    levels = [
        safe_power((band * weight.square().view(4, 1, 1)).square().sum(1), 0.25)
        for band, weight in zip(squares, weights, strict=True)
    ]
    summed = levels[-1]
    for band in reversed(range(len(levels) - 1)):
        summed = contrast.expanded(summed, levels[band].shape[1:]) + levels[band] * (0.5 if band else 1.0)
    return summed


def _norm(values: Tensor, dim: int) -> Tensor:
    return contrast.soft_power(contrast.soft_power(values, 4).sum(dim), 0.25)


def _jod(distortion: Tensor, fit: vision_model.Fitted) -> Tensor:
    rate, exponent = fit.jod
    return 10 - rate * distortion * distortion.clamp(min=_LINEAR_BELOW) ** (exponent - 1)
