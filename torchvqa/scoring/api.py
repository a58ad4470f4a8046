"""Scores files, streamed in constant memory."""

import os
from collections.abc import Callable, Iterable, Iterator
from typing import TypedDict, Unpack

import torch

from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.metric import Metric
from torchvqa.io.raw import RawOptions
from torchvqa.io.source import PathLike
from torchvqa.metrics.specs import build_metrics
from torchvqa.scoring.compiler import Compiler
from torchvqa.scoring.devices import choose_device
from torchvqa.scoring.ladder import Job, score_ladder
from torchvqa.scoring.report import Failure, Report

Metrics = str | Metric | Iterable[str | Metric]

DEFAULT_METRICS = "psnr,ssim"
MOST_ENCODES_A_PASS = 16  # each keeps a decoder and a few frames in memory


class ScoreOptions(TypedDict, total=False):
    """The keyword arguments of `score` and `score_many`."""

    size: str | tuple[int, int] | None
    pix_fmt: str | None
    fps: float | str | None
    device: str | torch.device | None
    compile: str
    chunk_size: int | None
    progress: Callable[[int, int | None], None] | None


def score(
    distorted: PathLike,
    reference: PathLike | None = None,
    metrics: Metrics = DEFAULT_METRICS,
    **settings: Unpack[ScoreOptions],
) -> Report:
    """Score one file. `report["ssim"].score` is a float.

    Args:
        metrics: names, specifications such as "mc-ssim:block_size=16", or `Metric` instances.
        size, pix_fmt, fps: describe raw YUV files, as "1920x1080", "yuv420p10le" and 25.
        device: by default CUDA where there is one.
        compile: "auto" builds kernels when the job repays it, "always" in any case; "never" runs eagerly.
        chunk_size: frames measured at once. It changes speed and memory, never the score.
        progress: called with the frames done, and the total if it is known.

    Raises:
        MediaError: a file is missing, empty, truncated or not a video.
        InputError: the two differ in size or length, or are too small for a metric.
        OptionError: a metric or an option is not known.
    """
    (outcome,) = score_many([distorted], reference, metrics, **settings)
    if isinstance(outcome, Failure):
        raise outcome.error
    return outcome


def score_many(
    distorted: Iterable[PathLike],
    reference: PathLike | None = None,
    metrics: Metrics = DEFAULT_METRICS,
    **settings: Unpack[ScoreOptions],
) -> list[Report | Failure]:
    """Score several files against one reference, which is decoded once. Arguments are as in `score`.

    A file that cannot be scored gives a `Failure` in its place, and the others go on.
    """
    return list(iterate_scores(distorted, reference, build_metrics(metrics), settings))


def iterate_scores(
    distorted: Iterable[PathLike],
    reference: PathLike | None,
    metrics: dict[str, Metric],
    settings: ScoreOptions,
    announce: Callable[[str], None] | None = None,
) -> Iterator[Report | Failure]:
    """`score_many`, giving each result as soon as it is known."""
    if isinstance(distorted, str | os.PathLike):
        raise InputError(f"score_many takes a list of files, got the one name {str(distorted)!r}; use score")
    names = [_name(path) for path in distorted]
    job = _job(metrics, settings, len(names), announce)
    needing = [label for label, metric in metrics.items() if metric.needs_reference]
    if needing and reference is None:
        raise OptionError(f"{needing[0]} needs a reference: name it with -r, or reference= in Python")
    reference_name = None if reference is None else _name(reference)

    group = MOST_ENCODES_A_PASS if reference_name else 1
    passes = -(-len(names) // group)
    for number in range(passes):

        def report_progress(done: int, total: int | None, passed: int = number) -> None:
            if progress := settings.get("progress"):
                progress(done + passed * (total or 0), total and total * passes)

        yield from score_ladder(
            names[number * group : (number + 1) * group], reference_name, job, report_progress
        )


def _job(
    metrics: dict[str, Metric], settings: ScoreOptions, files: int, announce: Callable[[str], None] | None
) -> Job:
    for setting in settings:
        options.one_of("argument", setting, ScoreOptions.__annotations__)
    for label, metric in metrics.items():
        if metric.data_range is not None:
            raise OptionError(
                f"{label}: data_range is for tensors, and a file has its own bit depth; leave it out"
            )
    if (chunk_size := settings.get("chunk_size")) is not None:
        options.integer("chunk_size", chunk_size)
    raw = RawOptions.parse(settings.get("size"), settings.get("pix_fmt"), settings.get("fps"))
    device = choose_device(settings.get("device"))
    compiler = Compiler(settings.get("compile", "auto"), announce)
    return Job(
        {label: metric.to(device) for label, metric in metrics.items()},
        raw,
        device,
        compiler,
        files,
        chunk_size,
    )


def _name(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"expected a file's name, got {type(path).__name__}; call a metric to score frames in memory"
        )
    return os.fspath(path)
