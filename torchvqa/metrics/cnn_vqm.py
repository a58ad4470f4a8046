"""Video quality from saliency-weighted feature maps."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.cnn_iqm import CNNIQM, over_layers
from torchvqa.metrics.planes import by_layer
from torchvqa.ops.maths import widest_float
from torchvqa.ops.weighting.definition import weighted_mean
from torchvqa.stages.gbvs import GBVS


class CNNVQM(CNNIQM):
    """The combined VQ2 = W_H · VWVQ + (1 − W_H) · EWVQ, of `CNNIQM` on features weighted by GBVS.

    VWVQ is the mean of the frames around which quality varies more than over the clip. EWVQ is that of the
    frames in which the distortion changes video saliency more than image saliency. The details hold both,
    their combination and the plain mean, for VQ1 (no saliency) and VQ2, and the score of each layer.

    Args:
        saliency: 'video' or 'image' GBVS weights the features.
        hybrid_weight: W_H. By default it is 1 if video saliency changes more over the whole clip, else 0.
        variance_window: an odd number of frames.
        data_range: as in `PSNR`.
        constants: the other arguments of `CNNIQM` and `GBVS`.
    """

    name, gpu_budget = "cnn-vqm", (610, 158)
    citation = "Seikavandi and Amirshahi 2020"
    is_temporal = True
    is_per_frame = False
    chunk_frames = 6

    def __init__(
        self,
        *,
        saliency: str = "video",
        hybrid_weight: float | None = None,
        variance_window: int = 5,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        of_features, of_gbvs = options.share_out(constants, type(self), CNNIQM, GBVS)
        if "video" in of_gbvs:
            raise OptionError("choose the kind of GBVS with saliency='video' or 'image'")
        super().__init__(data_range=data_range, **of_features)
        self.gbvs = torch.nn.ModuleDict({"video": GBVS(True, **of_gbvs), "image": GBVS(False, **of_gbvs)})
        if options.integer("variance_window", variance_window, 3) % 2 == 0:
            raise OptionError(f"variance_window must be odd, got {variance_window}")
        self.min_size = max(self.min_size, GBVS.min_size)
        self.settings |= {
            "saliency": options.one_of("saliency", saliency, ("video", "image")),
            "hybrid_weight": None
            if hybrid_weight is None
            else options.number("hybrid_weight", hybrid_weight, 0, 1),
            "variance_window": variance_window,
            **{name: value for name, value in GBVS(**of_gbvs).settings.items() if name != "video"},
        }

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        chosen = self.settings["saliency"]
        key = self.gbvs[chosen].key
        values = {
            "vq2": self.layer_scores(distorted, reference, lambda clip: self._saliency(clip, chosen), key)
        }
        if distorted.for_loss:
            return Measures(values)
        values["vq1"] = self.layer_scores(distorted, reference)
        for kind in self.gbvs:
            test, original = (
                self._saliency(clip, kind).square().mean((-2, -1)) for clip in (distorted, reference)
            )
            values[kind] = ((test - original).abs() / original.clamp(min=1e-12)).detach()  # dEV and dEI
        return Measures(values, {"saliency": self._saliency(reference, chosen)})

    def pool(self, values: dict[str, Tensor]) -> Result:
        like, hybrid = values["video"], self.settings["hybrid_weight"]
        energetic = (values["video"] > values["image"]).to(like.dtype)
        if hybrid is None:
            hybrid = (values["video"].sum(1) > values["image"].sum(1)).to(like.dtype)
        details = {"hybrid_weight": torch.ones_like(like.select(1, 0)) * hybrid}
        for variant in ("vq1", "vq2"):
            frames = over_layers(values[variant])
            by_variance = weighted_mean(frames, self._varying(frames))
            by_energy = weighted_mean(frames, energetic)
            details |= {variant: frames.mean(1), f"vw{variant}": by_variance, f"ew{variant}": by_energy}
            details[f"combined_{variant}"] = hybrid * by_variance + (1 - hybrid) * by_energy
            details |= by_layer(f"{variant}_layer", values[variant].mean(1))
        return Result(details["combined_vq2"], frames, details)

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """1 − VQ2. The weights over time are left out: an optimiser would hide errors in dropped frames."""
        return 1 - over_layers(values["vq2"]).mean(1)

    def _saliency(self, clip: Clip, kind: str) -> Tensor:
        stage, size = self.gbvs[kind], self.features.size_of(clip)
        with torch.set_grad_enabled(torch.is_grad_enabled() and not clip.for_loss):
            return clip.shared((stage.key, size), lambda: stage(clip, size))

    def _varying(self, frames: Tensor) -> Tensor:
        """1 where the variance in a window, cut at the clip's ends, exceeds the clip's."""
        centred = (
            (frames - frames.mean(1, keepdim=True)).detach().to(widest_float(frames.device)).unsqueeze(1)
        )
        window = self.settings["variance_window"]
        mean, power = (
            F.avg_pool1d(power, window, 1, window // 2, count_include_pad=False)
            for power in (centred, centred**2)
        )
        overall = centred.var(2, correction=0, keepdim=True)
        # The margin settles the tie of a window that holds the whole clip.
        margin = 1e-6 if centred.dtype == torch.float64 else 1e-5
        return (power - mean**2 > overall * (1 + margin)).squeeze(1).to(frames.dtype)
