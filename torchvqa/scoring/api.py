"""Scores files, streamed in constant memory."""

import os
from collections.abc import Iterable, Iterator
from typing import Unpack

from torchvqa.core.errors import InputError, OptionError
from torchvqa.media.pipes import STANDARD_INPUT
from torchvqa.media.source import PathLike
from torchvqa.metrics.specs import Metrics, build_metrics
from torchvqa.scoring.bundles import score_all
from torchvqa.scoring.cells import score_cells
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import DEFAULT_METRICS, OPTIONS, Progress, ScoreOptions
from torchvqa.scoring.passes import split_passes
from torchvqa.scoring.report import Failure, Report, whole_or_failure


def score(
    distorted: PathLike,
    reference: PathLike | None = None,
    metrics: Metrics = DEFAULT_METRICS,
    **settings: Unpack[ScoreOptions],
) -> Report:
    """Score one file. `report["ssim"].score` is a float.

    Args:
        metrics: names, specifications such as "mc-ssim:block_size=16", `Metric` instances, or functions.
        {options}

    Raises:
        MediaError: a file is missing, empty, truncated or not a video.
        InputError: the two differ in shape or have no frames in common, or are too small for a metric.
        WeightsError: a metric's weights are missing.
        OptionError: a metric or an option is not known.
    """
    (outcome,) = _scores([distorted], reference, metrics, settings, by_cells=False)
    if isinstance(outcome, Failure):
        raise outcome.error
    return outcome


_HELP = "\n        ".join(f"{name}: {option.help}" for name, option in OPTIONS.items())
score.__doc__ = score.__doc__ and score.__doc__.replace("{options}", _HELP)


def score_many(
    distorted: Iterable[PathLike],
    reference: PathLike | None = None,
    metrics: Metrics = DEFAULT_METRICS,
    **settings: Unpack[ScoreOptions],
) -> list[Report | Failure]:
    """Score several files against one reference, which is decoded once. Arguments are as in `score`.

    A file that cannot be scored gives a `Failure` in its place, and the others go on.
    """
    if isinstance(distorted, str | os.PathLike):
        raise InputError(f"score_many takes a list of files, got the one name {str(distorted)!r}; use score")
    return _scores(distorted, reference, metrics, settings, by_cells=True)


def _scores(
    distorted: Iterable[PathLike],
    reference: PathLike | None,
    metrics: Metrics,
    settings: ScoreOptions,
    by_cells: bool,
) -> list[Report | Failure]:
    names, theirs = [_name(path) for path in distorted], None if reference is None else _name(reference)
    job = Job.of(build_metrics(metrics), settings, len(names))
    outcomes = dict(iterate_scores(names, theirs, job, settings.get("progress"), by_cells))
    return [whole_or_failure(outcomes[index]) for index in range(len(names))]


def iterate_scores(
    names: list[str], reference: str | None, job: Job, progress: Progress | None, by_cells: bool = False
) -> Iterator[tuple[int, Report | Failure]]:
    """Each result under its index in `names`, as soon as it is known. See `score_cells` for `by_cells`."""
    if reference is None and (label := job.needing_reference()):
        raise OptionError(f"{label} needs a reference: name it with -r, or reference= in Python")
    if reference is not None and not job.takes_reference:
        raise OptionError(f"{next(iter(job.metrics))} takes no reference; leave it out")
    passes = split_passes(dict(enumerate(names)), reference, job, {})
    if names.count(STANDARD_INPUT) + len(passes) * (reference == STANDARD_INPUT) > 1:
        raise OptionError("standard input can be read only once; save it to a file")
    return (score_cells if by_cells else score_all)(passes, job, progress)


def _name(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"expected a file's name, got {type(path).__name__}; call a metric to score frames in memory"
        )
    return os.fspath(path)
