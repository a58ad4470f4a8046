"""How a metric wants damage to be followed through a compressed stream."""

from typing import NamedTuple

from torchvqa.ops.residual import FILL_REACH


class Tracking(NamedTuple):
    """`WMBER` explains the constants."""

    counts_undecodable: bool = False  # pictures before the first that decodes become lost frames
    damaged_share: float = 0.05
    intra_steps: int = 8
    fill_reach: int = FILL_REACH
    estimates_severity: bool = False
    kernel_mode: str = "auto"


AS_SHOWN = Tracking()
