"""The parts that metrics are wired from. Each takes tensors, `Video`s or the `Clip`s of a running metric."""

from torchvqa.stages.motion import BlockMotion, compensate
from torchvqa.stages.pooling import WorstPercentile
from torchvqa.stages.ssim import SSIMMap

__all__ = ["BlockMotion", "SSIMMap", "WorstPercentile", "compensate"]
