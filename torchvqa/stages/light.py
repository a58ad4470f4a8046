"""From coded frames to light, and from light to perceptually uniform units (Mantiuk and Azimi 2021)."""

import math
from typing import NamedTuple

from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import OptionError
from torchvqa.core.notes import remark, warning
from torchvqa.core.tensors import full_precision
from torchvqa.core.video import HDR_NAMES, Video
from torchvqa.ops import colour, light
from torchvqa.ops.neighbourhoods.definition import pixel_formula
from torchvqa.ops.pu21 import OF_TRANSFER, PU_RANGE, perceptual_units
from torchvqa.stages.base import Stage

_PEAKS = {"sdr": 100.0, "hlg": 1000.0, "pq": light.PQ_PEAK, "linear": 100.0}


class Display(NamedTuple):
    """How a clip becomes light."""

    transfer: str
    primaries: str
    peak: float
    matrix: str | None


def tag_of(name: str, clip: Clip, other: Clip) -> str | None:
    """The clip's own tag, else that of the other of its pair."""
    tags = [getattr(side.source, name) for side in (clip, other) if isinstance(side.source, Video)]
    return next((tag for tag in tags if tag), None)


def hlg_gamma(peak: float) -> float:
    """The system gamma of ITU-R BT.2100, for a display of that many cd/m²."""
    return max(1.2 + 0.42 * math.log10(peak / 1000), 0.5)


class PU21(Stage):
    """The luminance that a display would show, in PU21's units over 256: frames (N, T, 1, H, W).

    100 cd/m² becomes about 1 and 10,000 about 2.3, so a metric takes the result as it takes SDR frames.

    Args:
        transfer: 'pq', 'hlg', 'sdr' (BT.1886) or 'linear'. By default the tag, else SDR with a warning.
        primaries: 'bt709', 'bt2020', 'p3' and others. By default the tag, else BT.2020 for PQ and HLG.
        peak: the cd/m² of a signal of 1: by default 100 for SDR, and 1000 for HLG. A linear tensor is in
            cd/m², and a linear `Video` spans 100. PQ is absolute, and takes none.

    >>> import torch
    >>> nits = torch.tensor([100.0, 10000.0]).view(1, 1, 1, 2)
    >>> (256 * PU21(transfer="linear")(nits)).round().flatten()
    tensor([256., 595.])
    """

    called = "PU21"  # in notes

    def __init__(
        self, *, transfer: str | None = None, primaries: str | None = None, peak: float | None = None
    ) -> None:
        super().__init__()
        if transfer == "pq" and peak is not None:
            raise OptionError("PQ is absolute, so it takes no peak")
        self.settings = {
            "transfer": None if transfer is None else options.one_of("transfer", transfer, light.TRANSFERS),
            "primaries": None
            if primaries is None
            else options.one_of("primaries", primaries, light.PRIMARIES),
            "peak": None if peak is None else options.positive("peak", peak, most=1e6),
        }

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        return self.shown(clip, self.display(clip, clip))

    @staticmethod
    def encode(luminance: Tensor) -> Tensor:
        """PU21's own values, of luminance in cd/m²."""
        return perceptual_units(luminance) * PU_RANGE

    def display(self, clip: Clip, other: Clip) -> Display:
        """By the options and the clip's tags; failing those, by the tags of the `other` of a pair."""
        videos = [side.source for side in (clip, other) if isinstance(side.source, Video)]
        transfer = self.settings["transfer"] or tag_of("transfer", clip, other)
        if transfer is None:
            said = f"no transfer is tagged; {self.called} assumed SDR"
            clip.note(warning("transfer-assumed", f"{said}. For HDR, set transfer to pq, hlg or linear"))
        elif not self.settings["transfer"] and videos[0].transfer is None:
            said = f"one video has no transfer tag; {self.called} assumed {transfer}, like the other"
            clip.note(warning("transfer-assumed", said))
        transfer = transfer or "sdr"
        tagged = tag_of("primaries", clip, other)
        primaries = self.settings["primaries"] or tagged or ("bt2020" if transfer in HDR_NAMES else "bt709")
        peak = self.settings["peak"] or (1.0 if transfer == "linear" and not videos else _PEAKS[transfer])
        if transfer == "pq" and self.settings["peak"]:
            clip.note(remark("option-unused", "peak was not used for PQ, which is absolute"))
        if transfer == "linear" and videos and not self.settings["peak"]:
            said = f"linear video has no scale of its own; {self.called} assumed a peak of {peak:g} cd/m²"
            clip.note(warning("peak-assumed", said))
        peak = light.PQ_PEAK if transfer == "pq" else peak
        white = f", at {peak:g} cd/m² for white" * (transfer != "pq")
        clip.note(remark("display", f"{self.called} took {transfer} with {primaries} primaries{white}"))
        if not videos or videos[0].cb is None:
            return Display(transfer, primaries, peak, None)
        matrix = videos[0].matrix or ("bt2020" if primaries == "bt2020" else videos[0].assumed_matrix)
        if videos[0].matrix is None:
            clip.note(remark("matrix-assumed", f"no colour matrix tag; {self.called} assumed {matrix}"))
        return Display(transfer, primaries, peak, matrix)

    @staticmethod
    def shown(clip: Clip, display: Display) -> Tensor:
        """As a call, on that display."""
        with full_precision(clip.device):
            (a, b, c), scale = clip.full_size_planes()
            rows = colour.to_rgb_rows(display.matrix) if display.matrix else colour.UNMIXED
            constants = *rows, *light.PRIMARIES[display.primaries], display.peak, hlg_gamma(display.peak)
            return pixel_formula(a, b, c, scale, UNSCALED, OF_TRANSFER[display.transfer], constants)
