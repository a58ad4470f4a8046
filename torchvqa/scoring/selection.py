"""Which frames of two videos are scored, by `--align`, `--offset`, `--start` and `--frames`."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import closing

from torchvqa.media import alignment
from torchvqa.media.chunks import read_chunks
from torchvqa.media.file_source import is_pipe
from torchvqa.media.geometry import Geometry
from torchvqa.media.matching import Thumbnails, thumbnails
from torchvqa.media.reader import open_source
from torchvqa.media.source import Source
from torchvqa.scoring.job import Job
from torchvqa.scoring.opening import open_distorted


def align(source: Source, reference: Source | None, job: Job, *geometries: Geometry) -> alignment.Pairing:
    """The frame numbers of all pairs. To find them, it may read both files once more."""
    if job.align == "index" or reference is None:
        return alignment.by_offset(job.offset)
    if is_pipe(source.name) or is_pipe(reference.name):
        raise source.error(f"--align {job.align} reads both videos twice, which a pipe does not allow")
    with (
        closing(open_distorted(source.name, job)) as first,
        closing(open_source(reference.name, job.raw)) as second,
    ):
        if job.align == "timestamps":
            return alignment.by_time(first, second)
        reach = alignment.reach_at(reference.fps)
        found = alignment.by_content(_small(first, geometries[0]), _small(second, geometries[1]), reach)
    if found is None:
        raise source.error(
            f"matches {reference.name} at no offset within {reach} frames; give one with --offset"
        )
    return found


def selected(numbers: Iterable[int], job: Job) -> Iterable[int]:
    """Of one side's frame numbers, those that the job asks for."""
    numbers = itertools.islice(numbers, job.start, job.frames and job.start + job.frames)
    if job.only is None:
        return numbers
    wanted = set(job.only)
    return (number for at, number in enumerate(itertools.islice(numbers, max(wanted) + 1)) if at in wanted)


def _small(source: Source, geometry: Geometry) -> Iterator[Thumbnails]:
    for chunk in read_chunks(source, source.pictures, geometry, 1):
        yield from thumbnails(chunk.planes, source.layout)
