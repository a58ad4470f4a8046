"""Shares many passes among workers, a bundle at a time.

Bundles follow from the files alone. Short clips are batched within one, so the workers change no digit.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from torchvqa.core.modes import evaluating
from torchvqa.media.pipes import is_pipe
from torchvqa.media.sequence import frame_files
from torchvqa.parallel.workers import Died, Done, Link, share_out
from torchvqa.scoring.course import lay_out
from torchvqa.scoring.devices import one_torch_thread
from torchvqa.scoring.job import Job
from torchvqa.scoring.opening import OpenPass
from torchvqa.scoring.options import Progress
from torchvqa.scoring.parts import rehearse
from torchvqa.scoring.passes import Pass
from torchvqa.scoring.pipeline import Outcomes, score_passes
from torchvqa.scoring.report import Failure
from torchvqa.scoring.sharing import can_be_shared, death_of, forks, now_and_then, worker_count

_FULL_BYTES, _FULL_PASSES = 2_000_000, 64  # about what one chunk holds of stills or raw clips


class _Bundle(NamedTuple):
    passes: list[Pass]
    size: int


class _Progress(NamedTuple):
    done: int
    total: int | None


def score_all(passes: Sequence[Pass], job: Job, progress: Progress | None = None) -> Outcomes:
    """As `score_passes`, on all of the job's cores."""
    is_shared = len(passes) > 1 and job.device.type == "cpu" and can_be_shared(job)
    is_shared = is_shared and not any(is_pipe(name) for files in passes for name in _names(files))
    if not is_shared or len(bundles := _bundled(passes)) == 1:
        yield from score_passes(passes, job, progress)
        return
    counts: dict[int, _Progress] = {}

    def count(task: int, done: int, total: int | None) -> None:
        if progress:
            counts[task] = _Progress(done, total)
            totals = sum(latest.total or 0 for latest in counts.values()) * len(bundles) // len(counts)
            progress(sum(latest.done for latest in counts.values()), totals or None)

    with one_torch_thread(job.device), evaluating(job.metrics.values()):
        yield from _from_bundles(bundles, job, count)


def _from_bundles(
    bundles: list[_Bundle], job: Job, count: Callable[[int, int, int | None], None]
) -> Outcomes:
    """`count` takes a bundle's number and its progress."""
    whole = sum(bundle.size for bundle in bundles)
    # One that is more than a core's share is cut into spans too, and must not begin last.
    bundles = sorted(bundles, key=lambda bundle: -(2 * job.cores * bundle.size // whole))
    workers = _rehearsed_workers(max(bundles, key=lambda bundle: bundle.size).passes[0], job, len(bundles))
    if workers < 2:
        for task, bundle in enumerate(bundles):
            yield from score_passes(bundle.passes, job, partial(count, task))
        return

    def work(task: int, link: Link) -> _Progress:
        passes, size = bundles[task]
        share = round(job.cores * size / whole) if workers == min(job.cores, len(bundles)) else 1
        latest, send = _Progress(0, None), now_and_then(link.send)

        def report(done: int, total: int | None) -> None:
            nonlocal latest
            send(latest := _Progress(done, total))

        for outcome in score_passes(passes, job.for_a_worker(share, link.busy), report):
            link.send(outcome)
        return latest

    given: set[int] = set()  # a bundle that begins again repeats them
    with closing(share_out(work, len(bundles), workers, forks(job))) as messages:
        for task, message in messages:
            if isinstance(message, _Progress | Done):
                count(task, *(message.result if isinstance(message, Done) else message))
                continue
            for index, outcome in (
                _failures(bundles[task], message) if isinstance(message, Died) else [message]
            ):
                if index not in given:
                    given.add(index)
                    yield index, outcome


def _rehearsed_workers(first: Pass, job: Job, tasks: int) -> int:
    """As many as there is memory for, if all passes are like this one."""
    if job.cores < 2:
        return 1
    with OpenPass(
        first._replace(options={**first.options, "align": "index", "start": 0}), job, 0, 1
    ) as files:
        files.open()
        course = lay_out(files)
        if course.plans:
            rehearse(files, course)
    return worker_count(job, tasks, course)


def _failures(bundle: _Bundle, death: Died) -> Iterator[tuple[int, Failure]]:
    for files in bundle.passes:
        for index, name in files.names.items():
            yield index, Failure(name, files.reference, death_of(name, death))


def _bundled(passes: Sequence[Pass]) -> list[_Bundle]:
    bundles: list[_Bundle] = []
    for files in passes:
        size = 1 + sum(map(_size, _names(files)))
        if bundles and bundles[-1].size + size <= _FULL_BYTES and len(bundles[-1].passes) < _FULL_PASSES:
            bundles[-1] = _Bundle([*bundles[-1].passes, files], bundles[-1].size + size)
        else:
            bundles.append(_Bundle([files], size))
    return bundles


def _names(files: Pass) -> list[str]:
    return [*files.names.values(), *filter(None, [files.reference])]


def _size(name: str) -> int:
    with suppress(OSError, ValueError):
        return sum(path.stat().st_size for path in frame_files(name) or [Path(name)])
    return 0
