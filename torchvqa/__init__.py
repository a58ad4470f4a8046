"""Fast, batched, differentiable video quality metrics for PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchvqa.version import __version__ as __version__

if TYPE_CHECKING:
    from torchvqa.batches.api import BatchSummary, batch
    from torchvqa.bitstream.impairment import impair
    from torchvqa.bitstream.propagation import StreamFrame
    from torchvqa.bitstream.source import read_h264
    from torchvqa.core.clip import Clip
    from torchvqa.core.errors import (
        InputError,
        MediaError,
        OptionError,
        OutputError,
        TorchVQAError,
        WeightsError,
    )
    from torchvqa.core.metric import Loss, Metric
    from torchvqa.core.result import Measures, Result
    from torchvqa.core.video import Video
    from torchvqa.media.reader import read_video
    from torchvqa.metrics.cambi import CAMBI
    from torchvqa.metrics.cnn_iqm import CNNIQM
    from torchvqa.metrics.cnn_vqm import CNNVQM
    from torchvqa.metrics.dists import DISTS
    from torchvqa.metrics.flicker import Flicker
    from torchvqa.metrics.graph import MetricGraph
    from torchvqa.metrics.lpips import LPIPS
    from torchvqa.metrics.mc_ssim import MCSSIM
    from torchvqa.metrics.ms_ssim import MSSSIM
    from torchvqa.metrics.psnr import PSNR
    from torchvqa.metrics.pu import PUMSSSIM, PUPSNR, PUSSIM, PUMetric
    from torchvqa.metrics.registry import create, list_metrics, register
    from torchvqa.metrics.saliency_ssim import SaliencySSIM
    from torchvqa.metrics.ssim import SSIM
    from torchvqa.metrics.tube_vqa import TubeVQA
    from torchvqa.metrics.vmaf import VMAF, VMAFV1
    from torchvqa.metrics.vssim import VSSIM
    from torchvqa.metrics.weighted_loss import WeightedLoss
    from torchvqa.metrics.wmber import WMBER
    from torchvqa.metrics.wqa import WQA
    from torchvqa.scoring.api import score, score_many
    from torchvqa.scoring.report import Failure, MetricReport, Report

# Names load on first use, so that `torchvqa --help` does not wait for torch.
_PACKAGES = ("evaluation", "stages", "training")
_MODULES = {
    "core.clip": ["Clip"],
    "core.errors": [
        "InputError",
        "MediaError",
        "OptionError",
        "OutputError",
        "TorchVQAError",
        "WeightsError",
    ],
    "core.metric": ["Loss", "Metric"],
    "core.result": ["Measures", "Result"],
    "core.video": ["Video"],
    "bitstream.propagation": ["StreamFrame"],
    "bitstream.impairment": ["impair"],
    "bitstream.source": ["read_h264"],
    "media.reader": ["read_video"],
    "metrics.cambi": ["CAMBI"],
    "metrics.cnn_iqm": ["CNNIQM"],
    "metrics.cnn_vqm": ["CNNVQM"],
    "metrics.dists": ["DISTS"],
    "metrics.flicker": ["Flicker"],
    "metrics.lpips": ["LPIPS"],
    "metrics.graph": ["MetricGraph"],
    "metrics.mc_ssim": ["MCSSIM"],
    "metrics.ms_ssim": ["MSSSIM"],
    "metrics.psnr": ["PSNR"],
    "metrics.pu": ["PUMetric", "PUMSSSIM", "PUPSNR", "PUSSIM"],
    "metrics.registry": ["create", "list_metrics", "register"],
    "metrics.saliency_ssim": ["SaliencySSIM"],
    "metrics.ssim": ["SSIM"],
    "metrics.tube_vqa": ["TubeVQA"],
    "metrics.vmaf": ["VMAF", "VMAFV1"],
    "metrics.vssim": ["VSSIM"],
    "metrics.weighted_loss": ["WeightedLoss"],
    "metrics.wmber": ["WMBER"],
    "metrics.wqa": ["WQA"],
    "scoring.api": ["score", "score_many"],
    "batches.api": ["batch", "BatchSummary"],
    "scoring.report": ["Failure", "MetricReport", "Report"],
}

__all__ = [
    "CAMBI",
    "CNNIQM",
    "CNNVQM",
    "DISTS",
    "LPIPS",
    "MCSSIM",
    "MSSSIM",
    "PSNR",
    "PUMSSSIM",
    "PUPSNR",
    "PUSSIM",
    "SSIM",
    "VMAF",
    "VMAFV1",
    "VSSIM",
    "WMBER",
    "WQA",
    "BatchSummary",
    "Clip",
    "Failure",
    "Flicker",
    "InputError",
    "Loss",
    "Measures",
    "MediaError",
    "Metric",
    "MetricGraph",
    "MetricReport",
    "OptionError",
    "OutputError",
    "PUMetric",
    "Report",
    "Result",
    "SaliencySSIM",
    "StreamFrame",
    "TorchVQAError",
    "TubeVQA",
    "Video",
    "WeightedLoss",
    "WeightsError",
    "batch",
    "create",
    "impair",
    "list_metrics",
    "read_h264",
    "read_video",
    "register",
    "score",
    "score_many",
]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"torchvqa.{name}")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"torchvqa.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'torchvqa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", *_PACKAGES]
