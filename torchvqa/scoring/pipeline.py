"""From files to reports. Each step takes what the one before it gives, a chunk at a time."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing

import torch

from torchvqa.backends.choice import using_kernels
from torchvqa.core.definition import relevant
from torchvqa.core.modes import evaluating
from torchvqa.core.result import Result
from torchvqa.metrics.specs import earlier_labels
from torchvqa.scoring.converting import to_common_format
from torchvqa.scoring.job import Job
from torchvqa.scoring.measuring import Measured, measure
from torchvqa.scoring.opening import OpenPass, open_passes
from torchvqa.scoring.options import Progress
from torchvqa.scoring.passes import Chunk, Pass
from torchvqa.scoring.report import Failure, MetricReport, Report
from torchvqa.scoring.short_clips import batch_short_clips
from torchvqa.scoring.spans import chunks_of

Outcomes = Generator[tuple[int, Report | Failure], None, None]


def score_passes(passes: Sequence[Pass], job: Job, progress: Progress | None = None) -> Outcomes:
    """Each file's index and result, as soon as it is known."""
    with (
        evaluating(job.metrics.values()),
        closing(open_passes(passes, job)) as opened,
        closing(_paired(opened)) as paired,
    ):
        converted = map(to_common_format, paired)
        for measured in measure(batch_short_clips(converted, job), job, progress):
            yield from report(measured, job)


def _paired(passes: Iterable[OpenPass]) -> Generator[Chunk, None, None]:
    for files in passes:
        yield from chunks_of(files)


def pool(measured: Measured, job: Job) -> list[Result]:
    """Each metric's result. All frames of a batch are scored."""
    account = measured.accounts.get(measured.whole)
    with torch.no_grad(), using_kernels(False):
        return [log.result(account.scored if account else (), job.pooled) for log in measured.whole.logs]


def report(measured: Measured, job: Job) -> Outcomes:
    """Each encode's part of the results, in plain Python values."""
    if error := measured.whole.error:
        yield from (
            (encode.index, Failure(encode.name, encode.reference, error)) for encode in measured.encodes
        )
        return
    pooled = pool(measured, job)
    for clip, encode in enumerate(measured.encodes):
        scored, notes, bit_depth, facts = measured.accounts[encode]
        notes = relevant(notes + measured.whole.assumptions() + measured.notes, job.metrics.values())
        facts = facts | {"_earlier_labels": earlier_labels(job.metrics)}
        metrics = {
            label: MetricReport.of(result, metric.settings, clip)
            for (label, metric), result in zip(job.metrics.items(), pooled, strict=True)
        }
        yield (
            encode.index,
            Report(encode.name, encode.reference, sum(scored), notes, metrics, bit_depth, **facts),
        )
