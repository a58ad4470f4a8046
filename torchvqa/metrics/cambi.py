"""The contrast-aware multiscale banding index."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import OptionError
from torchvqa.core.heat import MapScale
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.stages.banding import Banding, check_long_side, checked_size


class CAMBI(Metric):
    """Banding in the luma, as libvmaf finds it, then the mean over frames. 0 is none, and 5 starts to annoy.

    It scores the distorted frames alone, also if a reference is passed. It has no gradient, and is no loss.

    Args:
        full_ref: score only what exceeds the reference's banding. The details then hold both sides'.
        src_width, src_height: with `full_ref`, the size that the reference was scaled up from.
        max_val: the highest score of a frame.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.
        constants: the arguments of `Banding`.

    >>> import torch
    >>> bands = torch.arange(20, 60, dtype=torch.uint8).repeat_interleave(8).expand(1, 1, 240, 320)
    >>> bool(CAMBI()(bands) > 5 > CAMBI()(bands + torch.randint_like(bands, 4)))
    True
    """

    name, gpu_budget = "cambi", (60, 109)
    citation = "Tandon, Afonso, Sole and Krasula 2021"
    is_differentiable, corrected_in = False, "0.7.0"
    map_scales = (MapScale("banding", 20.0),)
    higher_is_better = False
    is_per_frame = uses_reference_format = True
    min_size = Banding.min_size
    cost, cost_in_torch, chunk_frames = 1.0, 20, 3

    def __init__(
        self,
        *,
        full_ref: bool = False,
        src_width: int | None = None,
        src_height: int | None = None,
        max_val: float = 1000.0,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
        **constants: Any,
    ) -> None:
        banding = Banding(**options.share_out(constants, type(self), Banding)[0])
        source_size = checked_size("src", src_width, src_height)
        if source_size and not options.flag("full_ref", full_ref):
            raise OptionError("src_width and src_height are for full_ref=true")
        of_source = {"full_ref": full_ref, "src_width": src_width, "src_height": src_height}
        super().__init__(
            data_range, **of_source, max_val=options.number("max_val", max_val, 0, 1000), **banding.settings
        )
        self.banding, self.source_size = banding, source_size
        self.needs_reference, self.score_range = options.flag("full_ref", full_ref), (0.0, float(max_val))
        set_pooling(self, pooling, percent)

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        if not self.needs_reference:
            return {}
        sides = {"cambi": details["cambi_distorted"], "cambi_source": details["cambi_reference"]}
        return sides | {"cambi_full_reference": scores}

    def sort_inputs(
        self, second: Frames | None, given: dict[str, Tensor | None]
    ) -> tuple[Frames | None, dict[str, Tensor | None]]:
        return second if self.needs_reference else None, given

    def check_size(self, clip: Clip) -> None:
        check_long_side(self.name, clip)

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        scores, maps = self.banding.with_map(distorted)
        values = {"distorted": scores}
        if self.needs_reference:
            values["reference"] = self.banding.of_reference(reference, distorted, self.source_size)
        return Measures(values, {} if maps is None else {"banding": maps})

    def pool(self, values: dict[str, Tensor]) -> Result:
        cap = self.score_range[1]
        per_frame = (values["distorted"] - values.get("reference", 0)).clamp(0, cap)
        details = {f"cambi_{side}": scores.clamp(max=cap) for side, scores in values.items()}
        return Result(per_frame.mean(1), per_frame, details if self.needs_reference else {})
