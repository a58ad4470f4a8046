"""The public names. `__init__.py` reads them here, and loads each on first use."""

from . import evaluation as evaluation, stages as stages, training as training
from .batches.api import BatchSummary as BatchSummary, batch as batch
from .bitstream.impairment import impair as impair
from .bitstream.propagation import StreamFrame as StreamFrame
from .bitstream.source import read_h264 as read_h264
from .core.clip import Clip as Clip
from .core.errors import (
    InputError as InputError,
    MediaError as MediaError,
    OptionError as OptionError,
    OutputError as OutputError,
    TorchVQAError as TorchVQAError,
    WeightsError as WeightsError,
)
from .core.heat import MapScale as MapScale
from .core.metric import Loss as Loss, Metric as Metric
from .core.notes import Note as Note
from .core.result import Measures as Measures, Result as Result
from .core.video import Video as Video
from .media.reader import read_video as read_video
from .metrics.cambi import CAMBI as CAMBI
from .metrics.cnn_iqm import CNNIQM as CNNIQM
from .metrics.cnn_vqm import CNNVQM as CNNVQM
from .metrics.colour_difference import CIEDE2000 as CIEDE2000, DeltaEITP as DeltaEITP
from .metrics.cvvdp import CVVDP as CVVDP
from .metrics.dists import DISTS as DISTS
from .metrics.flicker import Flicker as Flicker
from .metrics.function import FunctionMetric as FunctionMetric
from .metrics.fusion import Fusion as Fusion
from .metrics.gmsd import GMSD as GMSD
from .metrics.graph import MetricGraph as MetricGraph
from .metrics.lpips import LPIPS as LPIPS
from .metrics.mc_ssim import MCSSIM as MCSSIM
from .metrics.ms_ssim import MSSSIM as MSSSIM
from .metrics.psnr import PSNR as PSNR
from .metrics.psnr_hvs import PSNRHVS as PSNRHVS
from .metrics.pu import PUMSSSIM as PUMSSSIM, PUPSNR as PUPSNR, PUSSIM as PUSSIM, PUMetric as PUMetric
from .metrics.registry import list_metrics as list_metrics, register as register
from .metrics.saliency_ssim import SaliencySSIM as SaliencySSIM
from .metrics.specs import create as create
from .metrics.ssim import SSIM as SSIM
from .metrics.ssimulacra2 import SSIMULACRA2 as SSIMULACRA2
from .metrics.tube_vqa import TubeVQA as TubeVQA
from .metrics.vmaf import VMAF as VMAF, VMAFV1 as VMAFV1
from .metrics.vqm import VQM as VQM
from .metrics.vssim import VSSIM as VSSIM
from .metrics.weighted_loss import WeightedLoss as WeightedLoss
from .metrics.wmber import WMBER as WMBER
from .metrics.wqa import WQA as WQA
from .metrics.xpsnr import XPSNR as XPSNR
from .scoring.api import score as score, score_many as score_many
from .scoring.report import Failure as Failure, MetricReport as MetricReport, Report as Report
from .version import __version__ as __version__
