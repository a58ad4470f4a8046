"""The options of a call that scores files, checked."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends import choice
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.tracking import AS_SHOWN, Tracking
from torchvqa.media.filters import parse_chain
from torchvqa.media.geometry import Crop
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import Reading
from torchvqa.scoring.devices import choose_device, default_cores
from torchvqa.scoring.options import ScoreOptions, completed

# Takes a distorted file's name, its frame rate, a metric's label, and that metric's maps of the next frames.
MapSink = Callable[[str, float | None, str, dict[str, Tensor]], None]


@dataclass(frozen=True)
class Job:
    """What is the same for every file of a pass. `raw`, `crop` and the readings are made of `options`."""

    metrics: dict[str, Metric]
    options: ScoreOptions
    raw: RawOptions
    crop: Crop | None
    distorted_reading: Reading
    reference_reading: Reading
    device: torch.device
    compile: str
    files: int = 1
    cores: int = 1
    other_files: int = 0  # of the same batch: done before, or left to other workers
    only: Sequence[int] | None = None  # of the pairs that the options select
    pooled: Sequence[int] | None = None  # the frames that make the score, if some count more often
    maps: MapSink | None = None
    spare_cores: Callable[[], int] | None = None  # a worker's, with its share of those that others have left

    @staticmethod
    def of(metrics: dict[str, Metric], settings: Mapping[str, Any], files: int = 1) -> Job:
        """Raises `OptionError`."""
        for label, metric in metrics.items():
            if metric.data_range is not None:
                raise OptionError(
                    f"{label}: data_range is for tensors, and a file has its own bit depth; leave it out"
                )
        parsed = _parsed(chosen := completed(settings), metrics.values())
        device, mode = choose_device(chosen["device"]), kernel_mode(chosen["compile"])
        moved, cores = {label: metric.to(device) for label, metric in metrics.items()}, chosen["jobs"]
        return Job(moved, **parsed, device=device, compile=mode, files=files, cores=cores or default_cores())

    def with_options(self, settings: Mapping[str, Any]) -> Job:
        """For one pass, whose `settings` go before the call's. Raises `OptionError`."""
        if not settings:
            return self
        return replace(self, **_parsed(completed({**self.options, **settings}), self.metrics.values()))

    def with_metrics(self, labels: Iterable[str]) -> Job:
        """With only those of its metrics."""
        return replace(self, metrics={label: self.metrics[label] for label in labels})

    @property
    def insists_on_cores(self) -> bool:
        """The caller chose their number, so they are used even for little gain."""
        return self.options["jobs"] is not None

    def threads(self) -> int:
        """For a kernel, now."""
        return self.spare_cores() if self.spare_cores else self.cores

    def for_a_worker(self, cores: int, busy: Callable[[], int]) -> Job:
        """For one that has `cores` to itself, while `busy()` of them are at work."""
        return replace(self, cores=max(cores, 1), spare_cores=lambda: max(self.threads() // busy(), cores, 1))

    @property
    def cost(self) -> float:
        """Of measuring a pair, against decoding it."""
        return sum(metric.cost for metric in self.metrics.values()) if self.device.type == "cpu" else 0

    @property
    def reads_streams(self) -> bool:
        """Whether a metric needs the distorted file's side data."""
        return any(metric.stream_data for metric in self.metrics.values())

    @property
    def reads_reference_stream(self) -> bool:
        """Whether a metric needs the reference's vectors."""
        return any(metric.reads_reference_stream for metric in self.metrics.values())

    @property
    def tracking(self) -> Tracking:
        """How the distorted file's damage is followed."""
        asked = [metric.tracking for metric in self.metrics.values() if metric.tracking]
        most_thorough = max(asked, default=AS_SHOWN)  # they differ in severity alone
        return most_thorough._replace(kernel_mode=self.compile)

    @property
    def shares_reference(self) -> bool:
        """Whether the reference's frames are the same for every encode."""
        return self.options["align"] == "index"

    def worth_kernels(self, pixels: int) -> bool:
        """Whether a pair of that many pixels in all runs on kernels, if the other files are like it."""
        cost = max((metric.cost_in_torch for metric in self.metrics.values()), default=1)
        is_large = cost * pixels * (self.files + self.other_files) >= choice.LEAST_FILE_PIXELS
        return choice.worth_kernels(is_large, self.compile)

    @property
    def takes_reference(self) -> bool:
        """Whether a reference is of use to any metric."""
        return any(metric.needs_reference or metric.uses_reference_format for metric in self.metrics.values())

    def needing_reference(self) -> str | None:
        """The first metric that cannot do without one."""
        return next((label for label, metric in self.metrics.items() if metric.needs_reference), None)


def _parsed(chosen: ScoreOptions, metrics: Collection[Metric]) -> dict[str, Any]:
    """The fields of a `Job` that the options give."""
    if chosen["offset"] and (align := chosen["align"]) != "index":
        raise OptionError(f"--offset pairs frames by hand; leave it out, or leave out --align {align}")
    readings = {
        "distorted_reading": _reading(chosen, ""),
        "reference_reading": _reading(chosen, "reference_"),
    }
    crop = None if chosen["crop"] is None else Crop.parse(chosen["crop"])
    _check_streams(metrics, chosen)
    raw = RawOptions.parse(chosen["size"], chosen["pix_fmt"], chosen["fps"])
    return {"options": chosen, "raw": raw, "crop": crop, **readings}


def _check_streams(metrics: Collection[Metric], chosen: ScoreOptions) -> None:
    reads_own = any(metric.stream_data for metric in metrics)
    reads_theirs = any(metric.reads_reference_stream for metric in metrics)
    conflicts = {
        "--filter": chosen["filter"] and reads_own,
        "--reference-filter": chosen["reference_filter"] and reads_theirs,
        "--crop": chosen["crop"] and (reads_own or reads_theirs),
    }
    if flag := next((flag for flag, holds in conflicts.items() if holds), None):
        raise OptionError(f"{flag} cannot be used with what a bitstream says of whole frames, as wmber does")
    if len({metric.tracking._replace(estimates_severity=False) for metric in metrics if metric.tracking}) > 1:
        raise OptionError("these wmber options follow damage in different ways; score them in separate runs")


def _reading(settings: Mapping[str, Any], prefix: str) -> Reading:
    stream, chain, levels = (settings[prefix + name] for name in ("stream", "filter", "range"))
    flag = "--" + prefix.replace("_", "-")
    filters = () if chain is None else parse_chain(f"{flag}filter", chain)
    return Reading(
        stream, filters, None if levels is None else levels == "full", settings["film_grain"], flag
    )


def kernel_mode(mode: str) -> str:
    """`mode`, or for 'auto' the environment's. Raises `OptionError`."""
    if mode != "auto":
        return mode
    try:
        return choice.mode_of_environment()
    except ValueError as error:
        raise OptionError(str(error)) from None
