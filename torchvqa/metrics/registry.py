"""Metrics by name."""

import inspect
from collections.abc import Callable
from typing import Any

from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.metrics.cambi import CAMBI
from torchvqa.metrics.cnn_iqm import CNNIQM
from torchvqa.metrics.cnn_vqm import CNNVQM
from torchvqa.metrics.dists import DISTS
from torchvqa.metrics.flicker import Flicker
from torchvqa.metrics.lpips import LPIPS
from torchvqa.metrics.mc_ssim import MCSSIM
from torchvqa.metrics.ms_ssim import MSSSIM
from torchvqa.metrics.psnr import PSNR
from torchvqa.metrics.pu import PUMSSSIM, PUPSNR, PUSSIM
from torchvqa.metrics.saliency_ssim import SaliencySSIM
from torchvqa.metrics.ssim import SSIM
from torchvqa.metrics.tube_vqa import TubeVQA
from torchvqa.metrics.vmaf import VMAF, VMAFV1
from torchvqa.metrics.vssim import VSSIM
from torchvqa.metrics.wmber import WMBER
from torchvqa.metrics.wqa import WQA

# A program for the first release may register its own metric under one of these names.
_LATER = (VMAFV1, CAMBI, PUPSNR, PUSSIM, PUMSSSIM, LPIPS, DISTS, Flicker)
_FACTORIES: dict[str, Callable[..., Metric]] = {
    metric.name: metric
    for metric in (
        *(PSNR, SSIM, MSSSIM, MCSSIM, VSSIM, WQA, TubeVQA, SaliencySSIM, CNNIQM, CNNVQM, WMBER, VMAF),
        *_LATER,
    )
}


def list_metrics() -> list[str]:
    """The names that `create` takes."""
    return list(_FACTORIES)


def defaults_of(name: str) -> dict[str, Any]:
    """A metric's options for files, with those that its settings hold only when they are changed."""
    parameters = inspect.signature(_FACTORIES[name]).parameters.items()
    listed = {option: each.default for option, each in parameters if each.default is not each.empty}
    settings = create(name).settings
    return settings | {
        option: each for option, each in listed.items() if option not in (*settings, "data_range")
    }


def direction_of(label: str) -> bool | None:
    """Whether a higher score is better under that label of results; None if that is not known."""
    name = label.partition(":")[0].casefold()
    return create(name).higher_is_better if name in _FACTORIES else None


def create(name: str, /, **settings: Any) -> Metric:
    """The metric of that name.

    >>> create("mc-ssim", block_size=16).settings["block_size"]
    16

    Raises:
        OptionError: the name, an option or its value is not known.
    """
    factory = _FACTORIES[options.one_of("metric", name, _FACTORIES)]
    parameters = inspect.signature(factory).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in settings:
            options.one_of(f"{name} option", option, parameters)
    try:
        metric = factory(**settings)
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None
    metric.name = name
    return metric


def register(name: str, factory: Callable[..., Metric]) -> None:
    """Make a metric class, or a function that builds a metric, known to `create` and `score`.

    Raises:
        OptionError: the name is taken, or could not be written in a list of metrics.
    """
    if name in _FACTORIES and _FACTORIES[name] not in _LATER:
        raise OptionError(f"a metric named {name!r} exists already; choose another name")
    if not name or any(character in name for character in ",:= "):
        raise OptionError(f"a metric's name cannot be empty or hold a space, ',', ':' or '='; got {name!r}")
    if isinstance(factory, Metric):
        raise OptionError(f"register takes a class or a function that builds {name!r}, not the metric itself")
    _FACTORIES[name] = factory
