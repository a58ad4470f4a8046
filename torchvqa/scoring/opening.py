"""Open: from names to sources."""

import itertools
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, closing

import torch

from torchvqa.core.errors import InputError, MediaError
from torchvqa.core.notes import remark
from torchvqa.core.tracking import Tracking
from torchvqa.media.geometry import Geometry
from torchvqa.media.reader import open_source
from torchvqa.media.seeking import Index
from torchvqa.media.source import Source
from torchvqa.media.surfaces import NotOnGPUError
from torchvqa.scoring.devices import decoder_threads
from torchvqa.scoring.job import Job
from torchvqa.scoring.passes import Encode, Pass


class OpenPass(ExitStack):
    """The files of pass `number` of `count`. An encode that is not in `sources` has an error."""

    def __init__(self, files: Pass, job: Job, number: int, count: int) -> None:
        super().__init__()
        self.job, self.number, self.count = job.with_options(files.options), number, count
        self.encodes = [Encode(index, name, files.reference, job) for index, name in files.names.items()]
        self.reference: Source | None = None
        self.sources: dict[Encode, Source] = {}
        self.stops_at_damage = False
        self._files, self._indexes = files, dict[int | None, Index | None]()  # the reference's is under None
        self._threads = decoder_threads(len(self.encodes) + (files.reference is not None), job.cores)

    def open_reference(self) -> Source:
        """A decoder of the reference, which is closed with the pass."""
        return self._kept(open_reference(str(self._files.reference), self.job, self._threads), None)

    def open(self) -> None:
        try:
            self.reference = None if self._files.reference is None else self.open_reference()
        except MediaError as error:
            for encode in self.encodes:
                encode.error = error
            return
        for encode in self.encodes:
            try:
                source = open_distorted(encode.name, self.job, self._threads)
                self.sources[encode] = self._kept(source, encode.index)
            except InputError as error:
                encode.error = error

    def again(self, indices: Iterable[int], job: Job | None = None) -> "OpenPass":
        """Those encodes and the reference anew, and not yet open. Key frames that were found stay known."""
        names = {index: self._files.names[index] for index in indices}
        twin = OpenPass(self._files._replace(names=names), job or self.job, self.number, self.count)
        twin._indexes = {encode.index: source.index for encode, source in self.sources.items()}
        twin._indexes[None] = self.reference.index if self.reference else None
        return twin

    def with_the_first_of(self, indices: Iterable[int]) -> "OpenPass":
        """A new encode on the decoders of the first of those."""
        twin = self.again(itertools.islice(indices, 1))
        twin.reference, (first,) = self.reference, twin.encodes
        twin.sources[first] = next(
            source for encode, source in self.sources.items() if encode.index == first.index
        )
        return twin

    def _kept(self, source: Source, index: int | None) -> Source:
        source.index, source.stops_at_damage = self._indexes.get(index), self.stops_at_damage
        return self.enter_context(closing(source))


def open_passes(passes: Sequence[Pass], job: Job) -> Generator[OpenPass, None, None]:
    """Each pass is closed before the next opens."""
    for number, files in enumerate(passes):
        with OpenPass(files, job, number, len(passes)) as opened:
            opened.open()
            yield opened


def open_distorted(name: str, job: Job, threads: int = 0) -> Source:
    """With what its bitstream says, if a metric needs that."""
    if not job.reads_streams:
        return open_source(name, job.raw, threads, job.distorted_reading)
    from torchvqa.bitstream.source import H264Source

    return H264Source(name, job.distorted_reading, job.tracking)


def open_reference(name: str, job: Job, threads: int = 0) -> Source:
    """Likewise, with the reference's own options."""
    if not job.reads_reference_stream:
        return open_source(name, job.raw, threads, job.reference_reading)
    from torchvqa.bitstream.source import H264Source

    return H264Source(name, job.reference_reading, Tracking(kernel_mode=job.compile))


def decode_on_gpu(source: Source, geometry: Geometry, device: torch.device) -> None:
    """Hand the source to NVDEC if it can take it, and note which decoder has it."""
    try:
        if geometry.cut or geometry.size != (source.width, source.height):
            raise NotOnGPUError(f"it is {'cropped' if geometry.cut else 'scaled'} there")
        source.decode_on(device)
        source.note(remark("decoder", "decoded on the GPU"))
    except NotOnGPUError as reason:
        source.note(remark("decoder", f"decoded on the CPU, since {reason}"))
