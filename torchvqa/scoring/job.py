"""The options of a call that scores files, checked."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import torch
from torch import Tensor

from torchvqa.backends import choice
from torchvqa.core import options
from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.tracking import AS_SHOWN, Tracking
from torchvqa.media.filters import parse_chain
from torchvqa.media.geometry import Crop
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED, Reading
from torchvqa.scoring.devices import choose_device, default_cores

ALIGNMENTS = ("index", "auto", "timestamps")
_MOST_JOBS = 1024
Progress = Callable[[int, int | None], None]
# Takes a distorted file's name, its frame rate, a metric's label, and that metric's maps of the next frames.
MapSink = Callable[[str, float | None, str, dict[str, Tensor]], None]


class ScoreOptions(TypedDict, total=False):
    """The keyword arguments of `score` and `score_many`."""

    size: str | tuple[int, int] | None
    pix_fmt: str | None
    fps: float | str | None
    align: str
    offset: int
    start: int
    frames: int | None
    every: int
    crop: str | None
    stretch: bool
    range: str | None
    reference_range: str | None
    stream: int | None
    reference_stream: int | None
    filter: str | None
    reference_filter: str | None
    film_grain: bool
    device: str | torch.device | None
    decoder: str
    compile: str
    chunk_size: int | None
    jobs: int | None
    progress: Progress | None


@dataclass(frozen=True)
class Job:
    """What is the same for every file of a call."""

    metrics: dict[str, Metric]
    raw: RawOptions
    align: str
    offset: int
    start: int
    frames: int | None
    crop: Crop | None
    device: torch.device
    compile: str
    chunk_size: int | None
    files: int = 1
    decoder: str = "cpu"
    every: int = 1
    stretch: bool = False
    own: Reading = AS_TAGGED
    theirs: Reading = AS_TAGGED
    other_files: int = 0  # of the same batch: done before, or left to other workers
    only: Sequence[int] | None = None  # of the pairs that the options above select
    maps: MapSink | None = None
    cores: int = 1
    insists_on_cores: bool = False  # the caller chose their number, so they are used even for little gain
    spare_cores: Callable[[], int] | None = None  # a worker's, with its share of those that others have left

    @staticmethod
    def of(
        metrics: dict[str, Metric],
        settings: ScoreOptions,
        files: int = 1,
    ) -> Job:
        """Raises `OptionError`."""
        for setting in settings:
            options.one_of("argument", setting, ScoreOptions.__annotations__)
        for label, metric in metrics.items():
            if metric.data_range is not None:
                raise OptionError(
                    f"{label}: data_range is for tensors, and a file has its own bit depth; leave it out"
                )
        align = options.one_of("align", settings.get("align", "index"), ALIGNMENTS)
        offset = options.integer("offset", settings.get("offset", 0), -(10**9), 10**9)
        if offset and align != "index":
            raise OptionError(f"--offset pairs frames by hand; leave it out, or leave out --align {align}")
        frames, chunk_size, crop = settings.get("frames"), settings.get("chunk_size"), settings.get("crop")
        own, theirs = _reading(settings, ""), _reading(settings, "reference_")
        _check_streams(metrics.values(), crop is not None, own, theirs)
        device, jobs = choose_device(settings.get("device")), settings.get("jobs")
        return Job(
            {label: metric.to(device) for label, metric in metrics.items()},
            RawOptions.parse(settings.get("size"), settings.get("pix_fmt"), settings.get("fps")),
            align,
            offset,
            options.integer("start", settings.get("start", 0), 0, 10**9),
            None if frames is None else options.integer("frames", frames, 1, 10**9),
            None if crop is None else Crop.parse(crop),
            device,
            kernel_mode(settings.get("compile", "auto")),
            None if chunk_size is None else options.integer("chunk_size", chunk_size),
            files,
            options.one_of("decoder", settings.get("decoder", "cpu"), ("cpu", "cuda")),
            options.integer("every", settings.get("every", 1), 1, 10**9),
            options.flag("stretch", settings.get("stretch", False)),
            own,
            theirs,
            cores=default_cores() if jobs is None else options.integer("jobs", jobs, 1, _MOST_JOBS),
            insists_on_cores=jobs is not None,
        )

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
        return max(asked, default=AS_SHOWN)._replace(
            kernel_mode=self.compile
        )  # they differ in severity alone

    @property
    def shares_reference(self) -> bool:
        """Whether the reference's frames are the same for every encode."""
        return self.align == "index"

    def worth_kernels(self, pixels: int) -> bool:
        """Whether a pair of that many pixels in all runs on kernels, if the other files are like it."""
        cost = max((metric.cost_in_torch for metric in self.metrics.values()), default=1)
        is_large = cost * pixels * (self.files + self.other_files) >= choice.LEAST_FILE_PIXELS
        return choice.worth_kernels(is_large, self.compile)

    @property
    def takes_reference(self) -> bool:
        """Whether a reference is of use to any metric."""
        return any(each.needs_reference or each.uses_reference_format for each in self.metrics.values())

    def needing_reference(self) -> str | None:
        """The first metric that cannot do without one."""
        return next((label for label, metric in self.metrics.items() if metric.needs_reference), None)


def _check_streams(metrics: Collection[Metric], is_cropped: bool, own: Reading, theirs: Reading) -> None:
    reads_own = any(metric.stream_data for metric in metrics)
    reads_theirs = any(metric.reads_reference_stream for metric in metrics)
    conflicts = {
        "--filter": own.filters and reads_own,
        "--reference-filter": theirs.filters and reads_theirs,
        "--crop": is_cropped and (reads_own or reads_theirs),
    }
    if flag := next((flag for flag, holds in conflicts.items() if holds), None):
        raise OptionError(f"{flag} cannot be used with what a bitstream says of whole frames, as wmber does")
    if len({each.tracking._replace(estimates_severity=False) for each in metrics if each.tracking}) > 1:
        raise OptionError("these wmber options follow damage in different ways; score them in separate runs")


def _reading(settings: Mapping[str, Any], prefix: str) -> Reading:
    stream, chain, named = (settings.get(prefix + name) for name in ("stream", "filter", "range"))
    flag = "--" + prefix.replace("_", "-")
    return Reading(
        None if stream is None else options.integer(f"{prefix}stream", stream, 0),
        () if chain is None else parse_chain(f"{flag}filter", chain),
        None if named is None else options.one_of(f"{prefix}range", named, ("full", "limited")) == "full",
        options.flag("film_grain", settings.get("film_grain", True)),
        flag,
    )


def kernel_mode(mode: str) -> str:
    """`mode`, or for 'auto' the environment's. Raises `OptionError`."""
    if options.one_of("compile mode", mode, choice.MODES) != "auto":
        return mode
    try:
        return choice.mode_of_environment()
    except ValueError as error:
        raise OptionError(str(error)) from None
