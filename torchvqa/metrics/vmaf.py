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
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import pooling_stage
from torchvqa.stages.banding import Banding
from torchvqa.stages.regressor import MODELS, V1_MODELS, V1_PREFIX, Regressor
from torchvqa.stages.vmaf import ADM, GAIN_LIMIT, SMALLEST_SIDE, VIF, FrameChange

_LEAST_SLOPE = 25.0  # points lost in a loss for a feature shortfall of 1; the regressor takes more
_V1_LEAST_SIDES = {
    "5d0h": 266,
    "3d0h_2160": 318,
}  # in 4:2:0, where the chroma feature shrinks its planes first
_ADM_NAMES = ("adm2", "adm_scale0", "adm_scale1", "adm_scale2", "adm_scale3")
_VIF_NAMES = ("vif_scale0", "vif_scale1", "vif_scale2", "vif_scale3")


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

    name = "vmaf"
    is_temporal = True
    cost, chunk_frames = 3.0, 4
    score_range = (0.0, 100.0)
    min_size = SMALLEST_SIDE
    default_model = "v0.6.1"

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
        super().__init__(
            data_range,
            **regressor.settings,
            pooling=pooling,
            percent=temporal.settings["percent"] if pooling == "percentile" else None,
            clip=options.flag("clip", clip),
        )
        self.regressor, self.temporal, self.motion = regressor, temporal, FrameChange()
        is_v1 = name in V1_MODELS if name in MODELS else regressor.model.v1 is not None
        encoding = options.unusual(
            Banding, enc_width=enc_width, enc_height=enc_height, enc_bitdepth=enc_bitdepth, enc_auto=enc_auto
        )
        if encoding and not is_v1:
            raise OptionError(f"{min(encoding)} is for the v1 models, whose features include CAMBI")
        Banding(**encoding)  # checks them
        self.settings |= encoding
        self.reads_every_pixel = not is_v1 and (
            name in MODELS or any(each == _VIF_NAMES[0] for each, _ in regressor.model.features)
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
        v1 = self.regressor.model.v1
        return v1.check_size(self.name, clip) if v1 else super().check_size(clip)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        values = self.follow(distorted, reference, state).values
        if v1 := self.regressor.model.v1:
            encoding = {name: value for name, value in self.settings.items() if name.startswith("enc_")}
            return Measures(values | v1.measure(distorted, reference, encoding))
        for name, limit in self.regressor.model.features:
            if name != "motion2" and _label(name, limit) not in values:
                stage, names = (ADM, _ADM_NAMES) if name in _ADM_NAMES else (VIF, _VIF_NAMES)
                features = stage(limit)(distorted, reference).unbind(-1)
                values |= {
                    _label(each, limit): feature for each, feature in zip(names, features, strict=True)
                }
        return Measures(values)

    def context(self, fps: float) -> Context:
        v1 = self.regressor.model.v1
        return v1.context if v1 else Context(1, 1)

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        v1 = self.regressor.model.v1
        return Measures({"motion": v1.motion(reference) if v1 else self.motion(reference)})

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        if "motion2" in values or "motion3" in values:
            return values
        v1 = self.regressor.model.v1
        return v1.with_motion3(values) if v1 else _with_motion2(values)

    def pool(self, values: dict[str, Tensor]) -> Result:
        features, v1 = self.settle(values, True), self.regressor.model.v1
        features = v1.limited(features) if v1 else features
        per_frame = self._fuse(features, self.settings["clip"])
        return Result(self.temporal(per_frame), per_frame, features)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """How far the unclipped score is below that of a perfect copy, as a share of 100."""
        features = self.settle(values, True)
        if v1 := self.regressor.model.v1:
            return self._v1_loss(v1.limited(features), 1 - v1.adm3(features))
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

    def _v1_loss(self, features: dict[str, Tensor], shortfall: Tensor) -> Tensor:
        """Banding is left out on both sides: it has no gradient, and would only make the loss jump."""
        zero = torch.zeros_like(shortfall)
        best = self._fuse(features | {"cambi": zero, "speed_chroma_uv": zero, "adm3": zero + 1}, False)
        scores = torch.minimum(self._fuse(features | {"cambi": zero}, False), best - _LEAST_SLOPE * shortfall)
        return (self.temporal(best) - self.temporal(scores)) / 100

    def _fuse(self, features: dict[str, Tensor], clip: bool) -> Tensor:
        if "chroma_corrected" in features:
            guess = self.regressor.model.chroma_correction * (1 - features["adm3"])
            features = features | {
                "speed_chroma_uv": torch.where(
                    features["chroma_corrected"] > 0, guess, features["speed_chroma_uv"]
                )
            }
        ordered = [features[_label(name, limit)] for name, limit in self.regressor.model.features]
        return self.regressor(torch.stack(ordered, dim=-1), clip)


class VMAFV1(VMAF):
    """`VMAF` with a v1 model: CAMBI, SpEED of the chroma, ADM3 and motion. It needs colour.

    `model` is '3d0h' (the default, for 1080p), '5d0h' (a phone), '1d5h_2160' or '3d0h_2160' (4K); or one of
    those after 'hfr_', for 50 or 60 frames a second. The other arguments are those of `VMAF`.
    """

    name = "vmaf-v1"
    default_model = V1_MODELS[0]

    def __init__(self, **settings: Any) -> None:
        super().__init__(**options.share_out(settings, type(self), VMAF)[0])
        if (model := self.settings["model"]) not in V1_MODELS and (
            model in MODELS or not self.regressor.model.v1
        ):
            raise OptionError(f"{model} is no v1 model; the metric vmaf takes it")


def _label(name: str, gain_limit: float) -> str:
    """As in libvmaf's log."""
    return name if gain_limit == GAIN_LIMIT else f"{name}_egl_{gain_limit:g}"


def _with_motion2(values: dict[str, Tensor]) -> dict[str, Tensor]:
    motion = values["motion"]
    following = torch.cat([motion.narrow(1, 1, motion.shape[1] - 1), motion.narrow(1, -1, 1)], dim=1)
    return values | {"motion2": torch.minimum(motion, following)}
