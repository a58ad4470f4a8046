"""Saliency-weighted SSIM."""

from typing import Any

from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.graph import MetricGraph, describe
from torchvqa.stages.gbvs import GBVS
from torchvqa.stages.pooling import Mean, WeightedMean
from torchvqa.stages.ssim import SSIMMap
from torchvqa.stages.volumetric import VolumetricSaliency
from torchvqa.stages.weighting import Weights


class SaliencySSIM(MetricGraph):
    """Σ S · SSIM / Σ S in each frame, with the saliency S of the distorted video; then the mean over frames.

    Args:
        saliency: 'volumetric', 'gbvs', a stage, a function of the frames, or a fixed map (h, w).
            A map for each frame goes with the call: `metric(x, y, saliency=maps)`.
        saliency_from: 'distorted', as in the paper, or 'reference'.
        channels: as in `SSIMMap`.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.
        constants: the other arguments of `SSIMMap` and `VolumetricSaliency`.

    >>> import torch
    >>> clips = torch.rand(1, 4, 3, 32, 32)
    >>> SaliencySSIM()(clips, clips)
    tensor([1.])
    """

    name, gpu_budget = "saliency-ssim", (189, 33)
    citation = "Gao, Liu, Lu, Tao and Li 2010"
    is_temporal = True
    size_advice = "use larger frames or a lower window_size"

    def __init__(
        self,
        *,
        saliency: str | Weights = "volumetric",
        saliency_from: str = "distorted",
        channels: str = "auto",
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        of_map, of_volume = options.share_out(constants, type(self), SSIMMap, VolumetricSaliency)
        settings = {"saliency": saliency if isinstance(saliency, str) else describe(saliency)}
        if isinstance(saliency, str):
            volumetric = options.one_of("saliency", saliency, ("volumetric", "gbvs")) == "volumetric"
            saliency = VolumetricSaliency(**of_volume) if volumetric else GBVS(video=True)
            settings |= saliency.settings if volumetric else {}
        if of_volume and settings["saliency"] != "volumetric":
            raise OptionError(f"{next(iter(of_volume))} is for saliency='volumetric'; leave it out")
        similarity = SSIMMap(channels=channels, **of_map)
        side = options.one_of("saliency_from", saliency_from, ("distorted", "reference"))
        parts: dict[str, Any] = {"weights": saliency, "spatial": WeightedMean(), "temporal": Mean()}
        super().__init__(similarity, **parts, weights_from=side, data_range=data_range)
        self.is_temporal = isinstance(saliency, VolumetricSaliency | GBVS)
        self._settle(settings | {"saliency_from": saliency_from, "channels": channels} | similarity.settings)
        set_pooling(self, pooling, percent)
