"""Fixation tubes (Ninassi, Le Meur, Le Callet and Barba 2009)."""

import math
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, after_history, as_clip
from torchvqa.core.errors import InputError
from torchvqa.ops.resampling.definition import mix_planes, resize
from torchvqa.ops.resampling.tables import run_means
from torchvqa.ops.tubes.definition import follow_tubes
from torchvqa.stages.base import Stage
from torchvqa.stages.motion import BlockMotion, DominantMotion

_MOST_FPS = 1000


class Tubes(Stage):
    """Follows each block back along the reference's motion, and weighs how its distortion varies.

    It takes distortion maps (N, T, h, w), 0 where there is none, and gives two maps with a value for each
    block: the distortion perceived in a fixation, and its largest step along the tube. In a loss the first is
    the block's own distortion, times a factor from 1 to 2 for the variation that carries no gradient.

    Args:
        fps: by default the video's own, else 25.
        duration: of a fixation, in seconds.
        block_size, search, radius: as in `BlockMotion`.
        fast, slow: the time constants of the filter, α₁ and α₂, in seconds.
        threshold: μ, the least step between frames that is seen, and that selects the fast filter.
        strength: β, the weight of the variation.
        changes, changes_spread: μs and σs, of the Gaussian over the count of sign changes.

    >>> import torch
    >>> clip = torch.rand(1, 5, 1, 32, 48)
    >>> perceived, step = Tubes(fps=25)(torch.full((1, 5, 32, 48), 0.5), clip)
    >>> perceived.shape, perceived.mean().item(), step.max().item()
    (torch.Size([1, 5, 4, 6]), 0.5, 0.0)
    """

    def __init__(
        self,
        *,
        fps: float | None = None,
        duration: float = 0.4,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
        fast: float = 0.2,
        slow: float = 0.4,
        threshold: float = 0.01,
        strength: float = 3.0,
        changes: float = 1.0,
        changes_spread: float = 1.0,
    ) -> None:
        super().__init__()
        options.one_of("search", search, ("hierarchical", "exhaustive", "arps"))
        self.motion, self.dominant = BlockMotion(block_size, search, radius), DominantMotion()
        self.min_size = self.motion.min_size
        self.settings = {
            "fps": None if fps is None else options.positive("fps", fps, most=_MOST_FPS),
            "duration": options.positive("duration", duration, most=10),
            **self.motion.settings,
            "fast": options.positive("fast", fast),
            "slow": options.positive("slow", slow),
            "threshold": options.number("threshold", threshold, 0),
            "strength": options.number("strength", strength, 0),
            "changes": options.number("changes", changes, 0),
            "changes_spread": options.positive("changes_spread", changes_spread),
        }

    def forward(
        self, maps: Tensor, reference: Frames | Clip, state: dict[str, Any] | None = None, border: int = 0
    ) -> tuple[Tensor, Tensor]:
        """`state` carries the maps from chunk to chunk; `border` is what they lost to a window."""
        clip, settings, state = as_clip(reference), self.settings, {} if state is None else state
        if maps.dim() != 4 or maps.shape[:2] != (clip.batch, clip.frames):
            raise InputError(f"maps must be ({clip.batch}, {clip.frames}, h, w), got {tuple(maps.shape)}")
        fps = clip.frame_rate(settings["fps"])
        if fps > _MOST_FPS:
            raise InputError(f"{fps:g} frames a second is not a rate that people watch; set the fps option")
        length, size = self.length(fps), self.motion.block_size

        halves = ((clip.height + 1) // 2, (clip.width + 1) // 2)
        half_size = not border and size % 2 == 0 and maps.shape[-2:] == halves
        if not half_size:
            maps = resize(maps, (clip.height - border, clip.width - border), "bilinear")
            maps = F.pad(maps, (border // 2, (border + 1) // 2) * 2, "replicate") if border else maps
        side, grid = size // 2 if half_size else size, (clip.height // size, clip.width // size)
        down, across = ((side, 1, length - side + 1) for length in maps.shape[-2:])
        boxes = mix_planes(maps.detach() if clip.for_loss else maps, run_means, down, across)
        boxes, state["boxes"] = after_history(boxes, state.get("boxes"), length - 1)

        vectors, dominant = clip.shared(
            ("tubes", self.motion.key, length), lambda: self._fields(clip, length)
        )
        extent = (clip.height, clip.width), size, length, max(length - 1 - clip.start, 0), half_size
        gains = 1 - math.exp(-1 / (fps * settings["fast"])), 1 - math.exp(-1 / (fps * settings["slow"]))
        found = follow_tubes(boxes, vectors, dominant, *extent, *gains, settings["threshold"])
        filtered, step, changes, is_open = (values.unflatten(2, grid) for values in found)
        variation = settings["strength"] * step * self._annoyance(changes, is_open)  # equations 3 and 5
        if not clip.for_loss:
            return filtered * (1 + variation), step
        # Filtered, a clip's first frames would count many times. The held factor stays below 2.
        in_place = F.avg_pool2d(maps, side).narrow(2, 0, grid[0]).narrow(3, 0, grid[1])
        return in_place * (2 - 1 / (1 + variation)), step

    def length(self, fps: float) -> int:
        """A tube's frames."""
        return max(1, round(self.settings["duration"] * fps))

    def _fields(self, clip: Clip, length: int) -> list[Tensor]:
        """Each block's own and dominant motion, as far back as a tube goes."""
        vectors = self.motion(clip)
        fields = {"vectors": vectors, "dominant": self.dominant(vectors)[0]}
        return [
            clip.with_history(("tubes", name, self.motion.key), field, length - 1)
            for name, field in fields.items()
        ]

    def _annoyance(self, changes: Tensor, is_open: Tensor) -> Tensor:
        """fs of equation 4. A step into the newest frame counts as turning next, if that is worse.

        Otherwise a strong error in one frame would be at its worst in the frame after.
        """
        distance = changes - self.settings["changes"]
        distance = torch.minimum(distance.abs(), (distance + is_open).abs())
        return torch.exp(distance.square() / (-2 * self.settings["changes_spread"] ** 2))
