from .attention import (
    ColourSaliency as ColourSaliency,
    FusedSaliency as FusedSaliency,
    GradientWeight as GradientWeight,
    MotionSaliency as MotionSaliency,
)
from .banding import Banding as Banding
from .base import Stage as Stage
from .features import Features as Features
from .flicker import ErrorChange as ErrorChange
from .gaze import nss as nss, wooding_map as wooding_map
from .gbvs import GBVS as GBVS
from .light import PU21 as PU21
from .motion import BlockMotion as BlockMotion, DominantMotion as DominantMotion, compensate as compensate
from .pooling import (
    HarmonicMean as HarmonicMean,
    LongTerm as LongTerm,
    Mean as Mean,
    Minkowski as Minkowski,
    Percentile as Percentile,
    WeightedMean as WeightedMean,
    WorstPercentile as WorstPercentile,
)
from .regressor import Regressor as Regressor
from .ssim import SSIMMap as SSIMMap
from .tubes import Tubes as Tubes
from .vmaf import ADM as ADM, VIF as VIF, FrameChange as FrameChange
from .volumetric import VolumetricSaliency as VolumetricSaliency
from .wavelet import Subbands as Subbands, Wavelet as Wavelet
from .wqa import WQAMap as WQAMap
