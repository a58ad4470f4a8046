"""Video multi-method assessment fusion (Li, Aaron, Katsavounidis, Moorthy and Manohara 2016)."""

import copy
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.metrics.frame_pooling import pooling_stage
from torchvqa.stages.regressor import MODELS, Regressor
from torchvqa.stages.vmaf import ADM, GAIN_LIMIT, SMALLEST_SIDE, VIF, FrameChange

_LEAST_SLOPE = 25.0  # points lost in a loss for a feature shortfall of 1; the regressor takes more
_ADM_NAMES = ("adm2", "adm_scale0", "adm_scale1", "adm_scale2", "adm_scale3")
_VIF_NAMES = ("vif_scale0", "vif_scale1", "vif_scale2", "vif_scale3")


class VMAF(Metric):
    """VIF at four scales, ADM2 and motion, fused by a support-vector regressor. It follows libvmaf.

    Each frame's features are details. On an RGB tensor it takes limited-range BT.709 luma.

    Args:
        model: 'v0.6.1' (the default), 'neg', '4k', 'phone', or the path of a libvmaf JSON model.
        pooling: over frames: 'mean', 'harmonic', 'min', 'max' or 'percentile'.
        percent: for 'percentile' (default 5).
        clip: hold each frame's score within the model's range.
        weights: the file of a named model, or a folder that holds it.
        data_range: the span of a tensor that is not uint8 (default 1).
    """

    name = "vmaf"
    score_range = (0.0, 100.0)
    min_size = SMALLEST_SIDE

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] | None = None,
        pooling: str = "mean",
        percent: float | None = None,
        clip: bool = True,
        weights: str | os.PathLike[str] | None = None,
        data_range: float | None = None,
    ) -> None:
        name = "v0.6.1" if model is None else str(model)
        name = {file: short for short, file in reversed(MODELS.items())}.get(name, name)
        if not Path(name).is_file() and not name.lower().endswith(".json"):
            name = options.one_of("model", name.lower(), MODELS)
        if weights is not None and name not in MODELS:
            raise OptionError("weights is for a named model; your own model is its own file")
        temporal = pooling_stage(pooling, percent, True)
        regressor = Regressor(name, None if weights is None else os.fspath(weights))
        super().__init__(
            data_range,
            **regressor.settings,
            pooling=pooling,
            percent=temporal.settings["percent"] if pooling == "percentile" else None,
            clip=options.flag("clip", clip),
        )
        self.regressor, self.temporal, self.motion = regressor, temporal, FrameChange()
        self.reads_every_pixel = any(name == _VIF_NAMES[0] for name, _ in regressor.model.features)
        self._model_chosen = model is not None or (weights is not None and Path(weights).is_file())

    def for_training(self) -> Metric:
        """NEG unless a model was chosen, since plain VMAF rewards sharpening."""
        if self._model_chosen:
            return self
        twin = copy.deepcopy(self)
        twin.regressor, twin.settings["model"] = Regressor("neg", self.settings["weights"]), "neg"
        return twin

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        values = {"motion": self.motion(reference)}
        for name, limit in self.regressor.model.features:
            if name != "motion2" and _label(name, limit) not in values:
                stage, names = (ADM, _ADM_NAMES) if name in _ADM_NAMES else (VIF, _VIF_NAMES)
                features = stage(limit)(distorted, reference).unbind(-1)
                values |= {
                    _label(each, limit): feature for each, feature in zip(names, features, strict=True)
                }
        return Measures(values)

    def context(self, fps: float) -> Context:
        return Context(1, 1)

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return Measures({"motion": self.motion(reference)})

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        return _with_motion2(values)

    def pool(self, values: dict[str, Tensor]) -> Result:
        features = _with_motion2(values)
        per_frame = self._fuse(features, self.settings["clip"])
        return Result(self.temporal(per_frame), per_frame, features)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """How far the unclipped score is below that of a perfect copy, as a share of 100."""
        features = _with_motion2(values)
        perfect = {
            name: each if "motion" in name else torch.ones_like(each) for name, each in features.items()
        }
        best, scores = self._fuse(perfect, False), self._fuse(features, False)
        limits = {_label(*each): each[1] for each in self.regressor.model.features if "motion" not in each[0]}
        if set(limits.values()) == {1}:
            # Far from its training data the regressor rises again, even past a perfect copy's score.
            shortfall = torch.stack([(1 - features[name]).abs() for name in limits]).mean(0)
            scores = torch.minimum(scores, best - _LEAST_SLOPE * shortfall)
        return (self.temporal(best) - self.temporal(scores)) / 100

    def _fuse(self, features: dict[str, Tensor], clip: bool) -> Tensor:
        ordered = [features[_label(name, limit)] for name, limit in self.regressor.model.features]
        return self.regressor(torch.stack(ordered, dim=-1), clip)


def _label(name: str, gain_limit: float) -> str:
    """As in libvmaf's log."""
    return name if gain_limit == GAIN_LIMIT else f"{name}_egl_{gain_limit:g}"


def _with_motion2(values: dict[str, Tensor]) -> dict[str, Tensor]:
    if "motion2" in values:  # settled before the unscored frames were dropped
        return values
    motion = values["motion"]
    following = torch.cat([motion.narrow(1, 1, motion.shape[1] - 1), motion.narrow(1, -1, 1)], dim=1)
    return values | {"motion2": torch.minimum(motion, following)}
