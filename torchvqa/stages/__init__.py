"""The parts that metrics are wired from. Each takes tensors, `Video`s or the `Clip`s of a running metric."""

from torchvqa.stages.attention import ColourSaliency, FusedSaliency, GradientWeight, MotionSaliency
from torchvqa.stages.banding import Banding
from torchvqa.stages.base import Stage
from torchvqa.stages.features import Features
from torchvqa.stages.flicker import ErrorChange
from torchvqa.stages.gaze import nss, wooding_map
from torchvqa.stages.gbvs import GBVS
from torchvqa.stages.light import PU21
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
from torchvqa.stages.regressor import Regressor
from torchvqa.stages.ssim import SSIMMap
from torchvqa.stages.tubes import Tubes
from torchvqa.stages.vmaf import ADM, VIF, FrameChange
from torchvqa.stages.volumetric import VolumetricSaliency
from torchvqa.stages.wavelet import Subbands, Wavelet
from torchvqa.stages.wqa import WQAMap

__all__ = [
    "ADM",
    "GBVS",
    "PU21",
    "VIF",
    "Banding",
    "BlockMotion",
    "ColourSaliency",
    "DominantMotion",
    "ErrorChange",
    "Features",
    "FrameChange",
    "FusedSaliency",
    "GradientWeight",
    "HarmonicMean",
    "LongTerm",
    "Mean",
    "Minkowski",
    "MotionSaliency",
    "Percentile",
    "Regressor",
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
    "nss",
    "wooding_map",
]
