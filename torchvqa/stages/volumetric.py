"""Saliency in space and time (Rapantzikos, Avrithis and Kollias 2009)."""

from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.tensors import full_precision
from torchvqa.stages.base import Stage
from torchvqa.stages.conspicuity import conspicuity, regularise


class VolumetricSaliency(Stage):
    """Saliency (N, T, h, w) from intensity, colour and motion, smoothed over space, time and scale.

    Args:
        side: larger frames are reduced to this longer side, which is the result's.
        run_length: frames are solved in runs of this many, counted from the clip's start.
        scales: of the pyramid.
        motion_sigma: of the steerable filters.
        data_weight, smoothness: λd and λs.
        steps, step_size, momentum: of the descent.

    >>> VolumetricSaliency()(torch.rand(1, 4, 3, 144, 352)).shape
    torch.Size([1, 4, 72, 176])
    """

    def __init__(
        self,
        *,
        side: int = 176,
        run_length: int = 16,
        scales: int = 3,
        motion_sigma: float = 1.5,
        data_weight: float = 1.0,
        smoothness: float = 1.0,
        steps: int = 10,
        step_size: float = 0.05,
        momentum: float = 0.5,
    ) -> None:
        super().__init__()
        self.settings = {
            "side": options.integer("side", side, 4),
            "run_length": options.integer("run_length", run_length, 1, 256),
            "scales": options.integer("scales", scales, 2, 8),
            "motion_sigma": options.positive("motion_sigma", motion_sigma, most=8),
            "data_weight": options.number("data_weight", data_weight, 0),
            "smoothness": options.number("smoothness", smoothness, 0),
            "steps": options.integer("steps", steps, 0),
            "step_size": options.positive("step_size", step_size, most=1),
            "momentum": options.number("momentum", momentum, 0, 1),
        }

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        with full_precision(clip.device):
            return self._solve(self._reduced(clip))

    @property
    def period(self) -> int:
        """Frames are solved in runs of this many, from the video's first."""
        return self.settings["run_length"]

    def stream(self, clip: Clip, state: dict[str, Any]) -> Tensor | None:
        """The saliency of the runs that this chunk completes."""
        state["volume"] = pending = [*state.get("volume", []), self._reduced(clip)]
        held = sum(part.shape[1] for part in pending)
        ready = held if clip.is_last else held - held % self.settings["run_length"]
        if not ready:
            return None
        rgb = torch.cat(pending, dim=1)
        state["volume"] = [rgb.narrow(1, ready, held - ready)]
        return self._solve(rgb.narrow(1, 0, ready))

    def _reduced(self, clip: Clip) -> Tensor:
        scale = min(1, self.settings["side"] / max(clip.height, clip.width))
        return clip.resized_rgb(
            (max(1, int(clip.height * scale + 0.5)), max(1, int(clip.width * scale + 0.5)))
        )

    def _solve(self, rgb: Tensor) -> Tensor:
        given = self.settings
        weights = given["data_weight"], given["smoothness"]
        descent = given["steps"], given["step_size"], given["momentum"]
        observed = [conspicuity(run, given["motion_sigma"]) for run in rgb.split(given["run_length"], 1)]
        return torch.cat([regularise(run, given["scales"], weights, descent) for run in observed], 1)
