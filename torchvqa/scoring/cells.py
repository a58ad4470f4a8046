"""A metric that cannot apply to a file loses its own score there, and the others are scored without it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace

from torchvqa.core.errors import InputError, TorchVQAError
from torchvqa.media.pipes import has_pipe
from torchvqa.metrics.specs import earlier_labels
from torchvqa.scoring.bundles import score_all
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import Progress
from torchvqa.scoring.passes import Pass
from torchvqa.scoring.pipeline import Outcomes
from torchvqa.scoring.report import Failure, MetricReport, Report


def score_cells(passes: Sequence[Pass], job: Job, progress: Progress | None = None) -> Outcomes:
    """As `score_all`. A metric refuses a file at its first frames, so reading it again costs little."""
    pass_of = {index: files for files in passes for index in files.names}
    refused: defaultdict[tuple[str, ...], dict[int, Failure]] = defaultdict(dict)
    with closing(_tried(passes, job, progress)) as outcomes:
        for index, outcome in outcomes:
            if isinstance(outcome, Failure) and 0 < len(lost := _at_fault(outcome, job)) < len(job.metrics):
                refused[lost][index] = outcome
            else:
                yield index, outcome
    for lost, failures in refused.items():
        again = [
            files._replace(names={index: name for index, name in files.names.items() if index in failures})
            for files in {id(pass_of[index]): pass_of[index] for index in failures}.values()
        ]
        rest = job.with_metrics([label for label in job.metrics if label not in lost])
        with closing(score_cells(again, rest, progress)) as outcomes:
            for index, outcome in outcomes:
                errors = dict.fromkeys(lost, failures[index].error)
                yield index, _whole(outcome, errors, job) if isinstance(outcome, Report) else failures[index]


def _tried(passes: Sequence[Pass], job: Job, progress: Progress | None) -> Outcomes:
    label = job.needing_reference()
    for files in passes:
        for index, name in files.names.items() if label and files.reference is None else ():
            yield index, Failure(name, None, InputError(f"{name}: has no reference, and {label} needs one"))
    yield from score_all([files for files in passes if files.reference or not label], job, progress)


def _at_fault(failure: Failure, job: Job) -> tuple[str, ...]:
    """The metrics without which the file might be scored."""
    if has_pipe(failure.distorted, failure.reference):
        return ()
    if failure.reference is None and job.needing_reference():
        return tuple(label for label, metric in job.metrics.items() if metric.needs_reference)
    if label := vars(failure.error).get("_of_metric"):
        return (label,)
    return tuple(
        label for label, metric in job.metrics.items() if metric.stream_data or metric.reads_reference_stream
    )


def without_scores(failure: Failure, frames: int, job: Job) -> Report:
    """The file's error as that of each metric."""
    empty = Report(failure.distorted, failure.reference, frames, [], {})
    return _whole(empty, dict.fromkeys(job.metrics, failure.error), job)


def _whole(report: Report, errors: Mapping[str, TorchVQAError], job: Job) -> Report:
    metrics = {
        label: MetricReport(math.nan, [math.nan] * report.frames, {}, dict(metric.settings), errors[label])
        if label in errors
        else report.metrics[label]
        for label, metric in job.metrics.items()
    }
    return replace(report, metrics=metrics, _earlier_labels=earlier_labels(job.metrics))
