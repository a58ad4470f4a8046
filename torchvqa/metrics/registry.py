"""Metrics by name."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric

ENTRY_POINTS = "torchvqa.metrics"
# Each name's module in this package, and its class. A metric is imported when it is first asked for.
_FIRST_RELEASE = {
    "psnr": "psnr:PSNR",
    "ssim": "ssim:SSIM",
    "ms-ssim": "ms_ssim:MSSSIM",
    "mc-ssim": "mc_ssim:MCSSIM",
    "vssim": "vssim:VSSIM",
    "wqa": "wqa:WQA",
    "tube-vqa": "tube_vqa:TubeVQA",
    "saliency-ssim": "saliency_ssim:SaliencySSIM",
    "cnn-iqm": "cnn_iqm:CNNIQM",
    "cnn-vqm": "cnn_vqm:CNNVQM",
    "wmber": "wmber:WMBER",
    "vmaf": "vmaf:VMAF",
}
# A program for an earlier release may register its own metric under one of these names.
_LATER = {
    "vmaf-v1": "vmaf:VMAFV1",
    "cambi": "cambi:CAMBI",
    "pu-psnr": "pu:PUPSNR",
    "pu-ssim": "pu:PUSSIM",
    "pu-ms-ssim": "pu:PUMSSSIM",
    "lpips": "lpips:LPIPS",
    "dists": "dists:DISTS",
    "flicker": "flicker:Flicker",
    "ssimulacra2": "ssimulacra2:SSIMULACRA2",
    "cvvdp": "cvvdp:CVVDP",
    "xpsnr": "xpsnr:XPSNR",
    "vqm": "vqm:VQM",
    "psnr-hvs": "psnr_hvs:PSNRHVS",
    "ciede2000": "colour_difference:CIEDE2000",
    "delta-e-itp": "colour_difference:DeltaEITP",
    "gmsd": "gmsd:GMSD",
}
_FACTORIES: dict[str, EntryPoint | Callable[..., Metric]] = {
    name: EntryPoint(name, f"{__package__}.{place}", ENTRY_POINTS)
    for name, place in (_FIRST_RELEASE | _LATER).items()
}


def list_metrics() -> list[str]:
    """The names that `create` takes, with those that other packages add."""
    return list(_FACTORIES | _of_other_packages())


def _of_other_packages() -> dict[str, EntryPoint]:
    return {point.name.lower(): point for point in entry_points(group=ENTRY_POINTS)}


def _factory(name: str) -> Callable[..., Metric]:
    """Other packages are looked at only for a name that is not ours, since that reads all their metadata."""
    found = _FACTORIES.get(name) if isinstance(name, str) else None
    found = found or _of_other_packages()[options.one_of("metric", name, list_metrics())]
    try:
        factory = found.load() if isinstance(found, EntryPoint) else found
        inspect.signature(factory)  # it must be a class or a function
    except Exception as error:
        raise OptionError(f"{name}: cannot load {getattr(found, 'value', '')}: {error!r}") from error
    return factory


def defaults_of(name: str) -> dict[str, Any]:
    """A metric's options for files, with those that its settings hold only when they are changed."""
    parameters = inspect.signature(_factory(name)).parameters.items()
    listed = {option: given.default for option, given in parameters if given.default is not given.empty}
    settings = by_name(name).settings
    return settings | {
        option: default for option, default in listed.items() if option not in (*settings, "data_range")
    }


def direction_of(label: str) -> bool | None:
    """Whether a higher score is better under that label of results; None if that is not known."""
    with suppress(OptionError):
        return by_name(label.partition(":")[0].casefold()).higher_is_better
    return None


def is_built_in(name: str) -> bool:
    """Whether results under that name would be taken for those of one of our metrics."""
    return name.casefold() in _FIRST_RELEASE | _LATER


def by_name(name: str, /, **settings: Any) -> Metric:
    """One that is built in, registered or installed, so a file may name it. Raises `OptionError`."""
    factory = _factory(name)
    parameters = inspect.signature(factory).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in settings:
            options.one_of(f"{name} option", option, parameters)
    try:
        metric = factory(**settings)
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None
    if not isinstance(metric, Metric):
        raise OptionError(f"{name}: what is registered under that name gives no torchvqa.Metric")
    metric.name = name
    return metric


def register(name: str, factory: Callable[..., Metric]) -> None:
    """Make a metric class, or a function that builds a metric, known to `create` and `score`.

    Raises:
        OptionError: the name is taken, or could not be written in a list of metrics.
    """
    if name in _FIRST_RELEASE or callable(_FACTORIES.get(name)):
        raise OptionError(f"a metric named {name!r} exists already; choose another name")
    if not name or any(character in name for character in ",:= "):
        raise OptionError(f"a metric's name cannot be empty or hold a space, ',', ':' or '='; got {name!r}")
    if isinstance(factory, Metric):
        raise OptionError(f"register takes a class or a function that builds {name!r}, not the metric itself")
    _FACTORIES[name] = factory
