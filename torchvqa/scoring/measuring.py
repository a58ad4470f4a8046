"""Measure: runs the chunk loop on decoded frames. A file that fails leaves the others to go on."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchvqa.backends.errors import is_out_of_memory
from torchvqa.backends.host import hosting
from torchvqa.core.chunk_loop import ChunkLoop, Outputs
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.definition import MetricDefinition
from torchvqa.core.errors import InputError, TorchVQAError, WeightsError
from torchvqa.core.notes import Note, remark
from torchvqa.core.result import Measures
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.job import Job
from torchvqa.scoring.options import Progress
from torchvqa.scoring.passes import Account, Chunk, Encode, FramePair
from torchvqa.scoring.sharing import knows_its_metrics
from torchvqa.scoring.uploads import Uploads


class Measured(NamedTuple):
    """Encodes that have ended, and the one that holds their logs or error: itself, or their batch."""

    encodes: list[Encode]
    whole: Encode
    notes: list[Note]
    accounts: Mapping[Encode, Account]


def measure(chunks: Iterable[Chunk], job: Job, progress: Progress | None = None) -> Iterator[Measured]:
    """Each encode as soon as it ends."""
    uploads = Uploads(job.device)
    needs_context = not all(metric.is_per_frame for metric in job.metrics.values())
    loop = _FileLoop(job, uploads)
    for chunk in chunks:
        if chunk.is_batch:
            yield from _as_one_batch(chunk, job, uploads)
            continue
        loop = _FileLoop(job, uploads) if chunk.is_first else loop
        loop.run([pair for pair in chunk.pairs if needs_context or not pair.is_context], chunk.on_kernels)
        ended = [*[pair.comparison for pair in chunk.pairs if pair.is_last], *chunk.ended]
        yield from (Measured([encode], encode, loop.notes(), chunk.accounts) for encode in ended)
        if progress and chunk.progress:
            progress(*chunk.progress)


def _as_one_batch(chunk: Chunk, job: Job, uploads: Uploads) -> Iterator[Measured]:
    pairs = chunk.pairs
    loop, whole = _FileLoop(job, uploads), Encode(0, pairs[0].comparison.name, None, job)
    distorted = FileFrames.concatenate([pair.distorted for pair in pairs])
    references = [pair.reference for pair in pairs if pair.reference]
    reference = FileFrames.concatenate(references) if references else None
    loop.run([FramePair(whole, distorted, reference, {}, True)], chunk.on_kernels)
    if whole.error and len(pairs) > 1:  # one at a time, each error names its own file
        for pair in pairs:
            yield from _as_one_batch(chunk._replace(pairs=[pair]), job, uploads)
    else:
        yield Measured([pair.comparison for pair in pairs], whole, loop.notes(), chunk.accounts)


class _FileLoop(ChunkLoop[Encode, FileFrames]):
    """Uploads and converts frames, hands maps on as they come, and halves the chunk when memory runs out."""

    def __init__(self, job: Job, uploads: Uploads) -> None:
        # A bitstream describes the distorted file alone.
        super().__init__([*job.metrics.values()], wants_maps=job.maps is not None, gives_to_reference=False)
        self._job, self._uploads = job, uploads
        self._late = [label for label, metric in job.metrics.items() if job.maps and not metric.is_per_frame]
        self._is_known = job.device.type == "cpu" and knows_its_metrics(job)
        self._awaited: defaultdict[tuple[Encode, str], list[bool]] = defaultdict(list)

    def run(self, segments: Sequence[FramePair], on_kernels: bool) -> None:
        for pair, label in itertools.product(segments, self._late):
            self._awaited[pair.comparison, label] += [not pair.is_context] * pair.distorted.frames
        super().run(segments, on_kernels)

    def take(self, frames: FileFrames | Tensor, start: int, stop: int) -> Frames:
        if isinstance(frames, Tensor):
            return self._uploads(frames[:, start:stop])
        return frames.trim(start, stop).video(self._uploads)

    def attempt(self, measure: Callable[[], Outputs], due: Sequence[FramePair], count: int) -> Outputs | None:
        try:
            with torch.no_grad(), hosting(self._job.threads, measure if self._is_known else None):
                outputs = measure()
            self._uploads.end_chunk()
            return outputs
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
        self.chunk_size = max(count // 2, 1)
        for pair in due if count == 1 else ():
            self.fail(
                pair.comparison, InputError("out of memory on a single frame; use fewer metrics or --crop")
            )
        return None

    def keep(self, segment: FramePair, measures: list[Measures]) -> None:
        if self._job.maps:
            encode = segment.comparison
            for label, of_metric in zip(self._job.metrics, measures, strict=True):
                maps = (
                    self._of_scored_frames(encode, label, of_metric)
                    if label in self._late
                    else of_metric.maps
                )
                self._job.maps(encode.name, segment.distorted.stored.fps, label, maps)
        super().keep(segment, [Measures(of_metric.values) for of_metric in measures])

    def _of_scored_frames(self, encode: Encode, label: str, measures: Measures) -> dict[str, Tensor]:
        """A metric that looks ahead gives its maps late, so the frames are counted by its values."""
        count = max((values.shape[1] for values in measures.values.values()), default=0)
        awaited = self._awaited[encode, label]  # for each frame, whether it is scored
        wanted = [at for at, is_scored in enumerate(awaited[:count]) if is_scored]
        del awaited[:count]
        if len(wanted) == count:
            return measures.maps
        return {name: maps[:, wanted] for name, maps in measures.maps.items() if wanted}

    def _one(
        self, metric: MetricDefinition, clip: Clip, reference: Clip, state: dict[str, Any], is_context: bool
    ) -> Measures:
        try:
            return super()._one(metric, clip, reference, state, is_context)
        except TorchVQAError as error:
            vars(error)["_of_metric"] = next(
                label for label, own in self._job.metrics.items() if own is metric
            )
            raise

    def fail(self, comparison: Encode, error: TorchVQAError) -> None:
        is_named = isinstance(error, WeightsError)
        comparison.error = error if is_named else type(error)(f"{comparison.name}: {error}")
        vars(comparison.error).update(vars(error))

    def notes(self) -> list[Note]:
        said = f"ran out of memory, and went on with {self.chunk_size} frame(s) at a time"
        return [remark("out-of-memory", said)] if self.chunk_size else []
