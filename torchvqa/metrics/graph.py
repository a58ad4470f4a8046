"""A metric wired from stages."""

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.given import as_map
from torchvqa.core.heat import SALIENCY, MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.ops.weighting.definition import fit_mask, fit_weights
from torchvqa.stages.base import Stage
from torchvqa.stages.pooling import Mean, WeightedMean, WorstPercentile
from torchvqa.stages.ssim import channel_mean
from torchvqa.stages.tubes import Tubes
from torchvqa.stages.weighting import Weighting, Weights, mean_under

Pooling = Callable[..., Tensor]


class MetricGraph(Metric):
    """distortion map → weights or tubes → spatial pooling → temporal pooling.

    A part is a `Stage`, or any function or module. Those get float frames (N, T, C, H, W): a tensor's own
    channels, or a `Video`'s luma. Tubes, `Minkowski` and `LongTerm` work on distortions, so with one of them
    a similarity map counts by its distance from its best value, and a lower score is better.

    Args:
        distortion: (distorted, reference) to a map (N, T, h, w) or (N, T, C, h, w).
        weights: frames to weights (N, T, h, w) at any size, or a fixed map (h, w).
        tubes: a `Tubes` stage.
        spatial, temporal: poolings of the last dimension (default: the mean).
        weights_from: 'reference' or 'distorted'. A loss takes no gradient through the weights.
        name: in results.
        higher_is_better, score_range: of a map that is not a `Stage` (default: a distortion, from 0 up).
        data_range: as in `PSNR`.

    >>> from torchvqa.stages import SSIMMap, WorstPercentile
    >>> worst_ssim = MetricGraph(SSIMMap(), spatial=WorstPercentile(10), name="worst-ssim")
    >>> clips = torch.rand(1, 3, 1, 32, 32)
    >>> worst_ssim(clips, clips)
    tensor([1.])
    """

    def __init__(
        self,
        distortion: Callable[..., Tensor],
        *,
        weights: Weights | None = None,
        tubes: Tubes | None = None,
        spatial: Pooling | None = None,
        temporal: Pooling | None = None,
        weights_from: str = "reference",
        name: str | None = None,
        higher_is_better: bool | None = None,
        score_range: tuple[float, float] | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        parts = {"distortion": distortion, "tubes": tubes, "spatial": spatial, "temporal": temporal}
        for role, part in parts.items():
            if isinstance(part, type) or not (callable(part) or (part is None and role != "distortion")):
                raise OptionError(
                    f"{role} must be a stage or a function, as SSIMMap() or Mean(); got {part!r}"
                )
        described = {
            role: describe(part) for role, part in (parts | {"weights": weights}).items() if part is not None
        }
        super().__init__(
            data_range, **described, **({} if weights is None else {"weights_from": weights_from})
        )
        self.name, self.is_assembled = name or type(self).name, type(self) is MetricGraph
        self.distortion, self.tubes = distortion, tubes
        self.weighting = None if weights is None else Weighting(weights)
        self.weights_from = options.one_of("weights_from", weights_from, ("reference", "distorted"))
        self.accepts = ("mask", *(["vectors"] if tubes else []), *([] if weights is None else ["saliency"]))
        self.is_temporal = self.is_temporal or tubes is not None
        self.border: int = getattr(distortion, "border", 0)
        self.min_size = max(getattr(part, "min_size", 1) for part in (distortion, weights, tubes))

        rises = (
            getattr(distortion, "higher_is_better", False) if higher_is_better is None else higher_is_better
        )
        low, high = score_range or getattr(distortion, "score_range", (-math.inf if rises else 0.0, math.inf))
        as_distortion = tubes is not None or any(
            hasattr(part, "pools_distortion") for part in (spatial, temporal)
        )
        if rises and as_distortion and not math.isfinite(high):
            raise OptionError("this graph pools distortions, so the map needs a best value; give score_range")
        self._best = high if rises and as_distortion else None
        self.higher_is_better = rises and not as_distortion
        self.score_range = (0.0, math.inf) if as_distortion else (low, high)
        shown = MapScale.usual("tubes" if tubes else "distortion", self.higher_is_better)
        others = [shown._replace(name=name, in_report=False) for name in ("distortion", "tube_gradient")]
        self.map_scales = (shown, SALIENCY, *(others if tubes else ()))
        self.spatial, self.temporal = self._oriented(spatial), self._oriented(temporal)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        maps = {"distortion": self._map(distorted, reference)}
        if self.tubes is not None:
            maps["tubes"], maps["tube_gradient"] = self.tubes(
                maps["distortion"], reference, state, self.border
            )
        if self.weighting is None:
            return self._pool_frames(maps, distorted.mask)

        # Weights may come some frames late, and the maps wait for them.
        waiting = [*state.get("waiting", []), (maps, distorted.mask)]
        weights = self.weighting(distorted if self.weights_from == "distorted" else reference, state)
        state["waiting"], parts, start = [], [], 0
        while waiting and weights is not None and start < weights.shape[1]:
            (maps, mask), *waiting = waiting
            length = maps["distortion"].shape[1]
            ready = min(length, weights.shape[1] - start)
            if ready < length:
                waiting.insert(0, _frames(maps, mask, ready, length - ready))
            maps, mask = _frames(maps, mask, 0, ready)
            maps["saliency"], start = weights.narrow(1, start, ready), start + ready
            parts.append(self._pool_frames(maps, mask))
        state["waiting"] = waiting
        return Measures(
            _joined([part.values for part in parts]),
            _joined([part.maps for part in parts if distorted.wants_maps]),
        )

    def context(self, fps: float) -> Context:
        before = self.tubes.length(self.tubes.settings["fps"] or fps) if self.tubes else 1
        period = getattr(self.weighting and self.weighting.source, "period", 1)
        return Context(before, 0, period)

    def pool(self, values: dict[str, Tensor]) -> Result:
        details = {"per_frame_before_tubes": values["before_tubes"]} if self.tubes else {}
        return Result(
            _call(self.temporal, values["frames"], values.get("counted")), values["frames"], details
        )

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        if not hasattr(self.temporal, "held"):
            return super().pool_loss(values)
        return self.loss_of(self.temporal.held(values["frames"], values.get("counted")))

    def _map(self, distorted: Clip, reference: Clip) -> Tensor:
        if isinstance(self.distortion, Stage):
            maps = self.distortion(distorted, reference)
        else:
            maps = self.distortion(distorted.planes("auto")[0], reference.planes("auto")[0])
        is_map = isinstance(maps, Tensor) and maps.dim() in (4, 5)
        if not is_map or maps.shape[:2] != (distorted.batch, distorted.frames):
            got = tuple(maps.shape) if isinstance(maps, Tensor) else type(maps).__name__
            raise InputError(
                f"{self.name}: the map must be ({distorted.batch}, {distorted.frames}, h, w), got {got}"
            )
        maps = as_map(channel_mean(maps) if maps.dim() == 5 else maps, "the map", maps)
        return maps if self._best is None else self._best - maps

    def _pool_frames(self, maps: dict[str, Tensor], mask: Tensor | None) -> Measures:
        def pooled(name: str, border: int) -> Tensor:
            if "saliency" in maps and mask is None and type(self.spatial) in (Mean, WeightedMean):
                return mean_under(maps[name], maps["saliency"], border)
            fits = (fit_weights, maps.get("saliency")), (fit_mask, mask)
            factors = [fit(weights, maps[name], border) for fit, weights in fits if weights is not None]
            if len(factors) == 2:  # where the mask holds no salient point, the mask alone decides
                both = factors[0] * factors[1]
                factors = [torch.where(both.amax((-2, -1), keepdim=True) > 0, both, factors[1])]
            return _call(self.spatial, maps[name].flatten(2), factors[0].flatten(2) if factors else None)

        frames = pooled("distortion", self.border)
        values = {"frames": pooled("tubes", 0), "before_tubes": frames} if self.tubes else {"frames": frames}
        return Measures(values, maps)

    def _oriented(self, pooling: Pooling | None) -> Pooling:
        if isinstance(pooling, WorstPercentile):
            pooling = copy.copy(pooling)
            pooling.higher_is_better = self.higher_is_better
        return pooling or Mean()


def describe(part: object) -> str:
    """A part, for the settings."""
    if isinstance(part, Tensor):
        return f"a fixed map {tuple(part.shape)}"
    if isinstance(part, Stage):
        return f"{type(part).__name__}({part.extra_repr()})"
    return getattr(part, "__name__", type(part).__name__)


def _call(pooling: Pooling, values: Tensor, weights: Tensor | None) -> Tensor:
    return pooling(values) if weights is None else pooling(values, weights)


def _frames(
    maps: dict[str, Tensor], mask: Tensor | None, start: int, length: int
) -> tuple[dict[str, Tensor], Tensor | None]:
    cut = {name: values.narrow(1, start, length) for name, values in maps.items()}
    return cut, None if mask is None else mask.narrow(1, start, length)


def _joined(parts: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.cat([part[name] for part in parts], dim=1) for name in (parts[0] if parts else ())}
