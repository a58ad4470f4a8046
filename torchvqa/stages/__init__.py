"""The parts that metrics are wired from. Each takes tensors, `Video`s or the `Clip`s of a running metric."""

from torchvqa.stages.base import Stage
from torchvqa.stages.features import Features
from torchvqa.stages.gbvs import GBVS
from torchvqa.stages.motion import BlockMotion, DominantMotion, compensate
from torchvqa.stages.pooling import (
    HarmonicMean,
    LongTerm,
    Mean,
    Minkowski,
    Percentile,
    WeightedMean,
    WorstPercentile,
)
from torchvqa.stages.ssim import SSIMMap
from torchvqa.stages.tubes import Tubes
from torchvqa.stages.volumetric import VolumetricSaliency
from torchvqa.stages.wavelet import Subbands, Wavelet
from torchvqa.stages.wqa import WQAMap

__all__ = [
    "GBVS",
    "BlockMotion",
    "DominantMotion",
    "Features",
    "HarmonicMean",
    "LongTerm",
    "Mean",
    "Minkowski",
    "Percentile",
    "SSIMMap",
    "Stage",
    "Subbands",
    "Tubes",
    "VolumetricSaliency",
    "WQAMap",
    "Wavelet",
    "WeightedMean",
    "WorstPercentile",
    "compensate",
]
