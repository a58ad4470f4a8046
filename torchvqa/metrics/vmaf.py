"""Video multi-method assessment fusion."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import OptionError
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import pooling_stage
from torchvqa.stages.banding import Banding
from torchvqa.stages.regressor import MODELS, V1_MODELS, V1_PREFIX, Regressor
from torchvqa.stages.vmaf import SMALLEST_SIDE
from torchvqa.stages.vmaf_map import points_lost
from torchvqa.stages.vmaf_v0 import VIF_NAMES, V0Features
from torchvqa.stages.vmaf_v1 import V1Features

_LEAST_SLOPE = 25.0  # points lost in a loss for a feature shortfall of 1; the regressor takes more
_V1_LEAST_SIDES = {"5d0h": 266, "3d0h_2160": 318}  # in 4:2:0, where the chroma feature shrinks planes first


class VMAF(Metric):
    """VIF at four scales, ADM2 and motion, fused by a support-vector regressor. It follows libvmaf.

    The v1 models fuse banding, chroma, ADM3 and motion instead; see `VMAFV1`. Each frame's features are
    details. On an RGB tensor it takes limited-range BT.709.

    Args:
        model: 'v0.6.1' (the default), 'neg', '4k', 'phone'; a v1 model, as 'vmaf_v1.0.16_3d0h'; or the path
            of a libvmaf JSON model.
        pooling: over frames: 'mean', 'harmonic', 'min', 'max' or 'percentile'.
        percent: for 'percentile' (default 5).
        clip: hold each frame's score within the model's range.
        weights: the file of a named model, or a folder that holds it.
        enc_width, enc_height, enc_bitdepth, enc_auto: for a v1 model, as in `Banding`.
        data_range: as in `PSNR`.
    """

    name, gpu_budget = "vmaf", (78, 45)
    citation = "Li, Aaron, Katsavounidis, Moorthy and Manohara 2016"
    is_temporal = True
    cost, chunk_frames = 3.0, 4
    score_range = (0.0, 100.0)
    min_size = SMALLEST_SIDE
    default_model = "v0.6.1"
    map_scales = (MapScale("points_lost", 60.0),)

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] | None = None,
        pooling: str = "mean",
        percent: float | None = None,
        clip: bool = True,
        weights: str | os.PathLike[str] | None = None,
        enc_width: int | None = None,
        enc_height: int | None = None,
        enc_bitdepth: int | None = None,
        enc_auto: bool = True,
        data_range: DataRange | None = None,
    ) -> None:
        name = self.default_model if model is None else str(model)
        name = V1_PREFIX + name.lower() if V1_PREFIX + name.lower() in MODELS else name
        name = {file: short for short, file in reversed(MODELS.items())}.get(name, name)
        if not Path(name).is_file() and not name.lower().endswith(".json"):
            name = options.one_of("model", name.lower(), MODELS)
        if weights is not None and name not in MODELS:
            raise OptionError("weights is for a named model; your own model is its own file")
        temporal = pooling_stage(pooling, percent, True)
        regressor = Regressor(name, None if weights is None else os.fspath(weights))
        percent, clip = (
            temporal.settings["percent"] if pooling == "percentile" else None,
            options.flag("clip", clip),
        )
        super().__init__(data_range, **regressor.settings, pooling=pooling, percent=percent, clip=clip)
        self.regressor, self.temporal = regressor, temporal
        is_v1 = name in V1_MODELS if name in MODELS else isinstance(regressor.model.feature_set, V1Features)
        encoding = options.unusual(
            Banding, enc_width=enc_width, enc_height=enc_height, enc_bitdepth=enc_bitdepth, enc_auto=enc_auto
        )
        if encoding and not is_v1:
            raise OptionError(f"{min(encoding)} is for the v1 models, whose features include CAMBI")
        Banding(**encoding)  # checks them
        self.settings |= encoding
        self.reads_every_pixel = (
            not is_v1 if name in MODELS else VIF_NAMES[0] in dict(regressor.model.features)
        )
        if is_v1:
            view = name.removeprefix(V1_PREFIX).removeprefix("hfr_")
            self.min_size, self.cost_in_torch = _V1_LEAST_SIDES.get(view, Banding.min_size), 5
            self.score_range = (0.0, 110.0 if view == "3d0h_2160" else 100.0)
        self._model_chosen = is_v1 or model is not None or (weights is not None and Path(weights).is_file())

    def for_training(self) -> Metric:
        """NEG unless a model was chosen, since plain VMAF rewards sharpening."""
        if self._model_chosen:
            return self
        twin = copy.deepcopy(self)
        twin.regressor, twin.settings["model"] = Regressor("neg", self.settings["weights"]), "neg"
        return twin

    def check_size(self, clip: Clip) -> None:
        self._features.check_size(self.name, clip, super().check_size)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        encoding = {name: value for name, value in self.settings.items() if name.startswith("enc_")}
        values = self.follow(distorted, reference, state).values
        values |= self._features.measure(distorted, reference, encoding)
        maps = (
            {"points_lost": points_lost(distorted, reference, self._shortfall)}
            if distorted.wants_maps
            else {}
        )
        return Measures(values, maps)

    def _shortfall(self, distorted: Clip, reference: Clip) -> Tensor:
        details, perfect, _ = self._features.for_loss(self._features.of_stills(distorted, reference))
        return self._fuse(perfect, False) - self._fuse(details, False).clamp(min=0)

    def context(self, fps: float) -> Context:
        return self._features.context

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return Measures({"motion": self._features.motion(reference)})

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return self._features.settled(values)

    def pool(self, values: dict[str, Tensor]) -> Result:
        details = self._features.limited(self.settle(values, True))
        per_frame = self._fuse(details, self.settings["clip"])
        return Result(self.temporal(per_frame), per_frame, details)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """How far the unclipped score is below that of a perfect copy, as a share of 100."""
        details, perfect, shortfall = self._features.for_loss(self.settle(values, True))
        best, scores = self._fuse(perfect, False), self._fuse(details, False)
        # Far from its training data the regressor rises again, even past a perfect copy's score.
        scores = scores if shortfall is None else torch.minimum(scores, best - _LEAST_SLOPE * shortfall)
        return (self.temporal(best) - self.temporal(scores)) / 100

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        keys = self._features.log_keys(name for name, values in details.items() if isinstance(values, list))
        return {key: details[name] for name, key in keys.items()} | {"vmaf": scores}

    @property
    def _features(self) -> V0Features | V1Features:
        return self.regressor.model.feature_set

    def _fuse(self, details: dict[str, Tensor], clip: bool) -> Tensor:
        return self.regressor(torch.stack(self._features.inputs(details), dim=-1), clip)


class VMAFV1(VMAF):
    """`VMAF` with a v1 model: CAMBI, SpEED of the chroma, ADM3 and motion. It needs colour.

    `model` is '3d0h' (the default, for 1080p), '5d0h' (a phone), '1d5h_2160' or '3d0h_2160' (4K); or one of
    those after 'hfr_', for 50 or 60 frames a second. The other arguments are those of `VMAF`.
    """

    name, gpu_budget = "vmaf-v1", (307, 105)
    default_model, corrected_in = V1_MODELS[0], "0.7.0"

    def __init__(self, **settings: Any) -> None:
        super().__init__(**options.share_out(settings, type(self), VMAF)[0])
        model = self.settings["model"]
        if model not in V1_MODELS and (model in MODELS or isinstance(self._features, V0Features)):
            raise OptionError(f"{model} is no v1 model; the metric vmaf takes it")
