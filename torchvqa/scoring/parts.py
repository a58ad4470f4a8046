"""Measures one span of a pass with decoders of its own, as a worker does."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from torchvqa.core.errors import TorchVQAError
from torchvqa.core.notes import Note
from torchvqa.media.decoding import DamageError
from torchvqa.scoring.converting import to_common_format
from torchvqa.scoring.course import Course
from torchvqa.scoring.decode_queue import Decoded
from torchvqa.scoring.ledger import Step
from torchvqa.scoring.measuring import measure
from torchvqa.scoring.opening import OpenPass
from torchvqa.scoring.pairing import PairReader
from torchvqa.scoring.passes import Encode
from torchvqa.scoring.selection import Span

Fingerprint = list[tuple[float | None, list[int]]]  # each side's time, and its planes' checksums


@dataclass
class Part:
    """What a span has of one encode.

    Attributes:
        first, following: of the span's first pair, and of the one after its last.
        values: each metric's, for the span's own pairs; None if they cannot be told from its context's.
        source_notes, stage_notes: those of the distorted video, and then those of the reference.
        loop_notes: on the memory.
    """

    steps: list[Step] = field(default_factory=list)
    first: Fingerprint | None = None
    following: Fingerprint | None = None
    values: list[dict[str, Tensor]] | None = None
    source_notes: list[list[Note]] = field(default_factory=list)
    stage_notes: list[list[Note]] = field(default_factory=list)
    loop_notes: list[Note] = field(default_factory=list)
    error: TorchVQAError | None = None
    pairs_read: int = 0
    pairs_owned: int = 0


def measure_span(
    files: OpenPass,
    course: Course,
    span: Span,
    progress: Callable[[dict[int, Part]], None],
    goes_past_damage: bool,
) -> dict[int, Part]:
    """By the encodes' indices, from files that have not been read; or nothing, if it gives up at damage.

    `progress` sees the parts as they grow, and may take their steps away.
    """
    files.stops_at_damage = not goes_past_damage
    files.open()
    parts = {encode.index: Part() for encode in files.encodes}

    def observe(encode: Encode, at: int, step: Step, sides: list[Decoded]) -> None:
        part, sides = parts[encode.index], sides[:1] if course.idle_reference else sides
        part.pairs_read += step.pairs
        if span.owns(at):
            part.steps.append(step)
            part.pairs_owned += step.pairs
            progress(parts)
        if at == span.start:
            part.first = _fingerprint(sides)
        if at == span.stop:
            part.following = _fingerprint(sides)

    try:
        reader = PairReader(files, course, span)
        for measured in measure(map(to_common_format, reader.chunks(observe)), files.job):
            encode = measured.whole
            part = parts[encode.index]
            part.error, part.loop_notes = encode.error, measured.notes
            if not encode.error:
                part.source_notes = [list(source.notes) for source in reader.sources_of(encode) if source]
                part.stage_notes = [clip.notes for clip in encode.carried[:2] if clip is not None]
                part.values = _own_values(encode, part, course, span)
    except DamageError:
        return {}
    return parts


def rehearse(files: OpenPass, course: Course) -> None:
    """Measure one frame and drop it, so that workers find the kernels and the weights loaded.

    It uses up the files' decoders.
    """
    with files.with_the_first_of(course.plans) as first, suppress(DamageError):
        chunk = next(PairReader(first, course, Span(0, 0, 1, 1)).chunks(lambda *_: None))
        pairs = [pair._replace(is_context=False) for pair in chunk.pairs]
        list(measure([to_common_format(chunk._replace(pairs=pairs))], files.job))


def _own_values(encode: Encode, part: Part, course: Course, span: Span) -> list[dict[str, Tensor]] | None:
    """A metric gives a value for each frame that it sees, or for each that is scored."""
    owned = part.pairs_owned
    scored = sum(stop - start for start, stop, counts in course.selection.runs(span.start, owned) if counts)
    values = [log.values() for log in encode.logs]
    if owned == part.pairs_read:
        return values
    if any(series.shape[1] not in (scored, part.pairs_read) for log in values for series in log.values()):
        return None
    lead = span.start - span.read_from
    kept = slice(lead, lead + owned)
    return [
        {name: series[:, kept] if series.shape[1] > scored else series for name, series in log.items()}
        for log in values
    ]


def _fingerprint(sides: list[Decoded]) -> Fingerprint:
    planes = [[np.ascontiguousarray(plane[0, 0]) for plane in side.video.stored.planes] for side in sides]
    return [
        (side.times[0], [zlib.crc32(plane.data) for plane in firsts])
        for side, firsts in zip(sides, planes, strict=True)
    ]
