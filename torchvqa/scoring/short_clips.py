"""Gathers stills and short clips of one shape, so that they go through the device as one batch."""

from collections.abc import Hashable, Iterable, Iterator

from torchvqa.scoring.devices import room_for
from torchvqa.scoring.job import Job
from torchvqa.scoring.passes import Account, Chunk, Encode, FramePair

_MOST_SHAPES = 4  # that wait for a batch to fill


def batch_short_clips(chunks: Iterable[Chunk], job: Job) -> Iterator[Chunk]:
    """The same chunks, but for those that are whole short clips: they come later, in batches."""
    waiting: dict[Hashable, list[FramePair]] = {}
    accounts: dict[Encode, Account] = {}

    def batch(shape: Hashable) -> Chunk:
        pairs = waiting.pop(shape)
        on_kernels = job.worth_kernels(pairs[0].distorted.stored.y.numel())
        ended = {pair.comparison: accounts.pop(pair.comparison) for pair in pairs}
        return Chunk(pairs, on_kernels=on_kernels, accounts=ended, is_batch=True)

    for chunk in chunks:
        is_short = chunk.is_first and chunk.pairs and all(_room(pair, job) > 1 for pair in chunk.pairs)
        if is_short and job.files > 1:
            accounts.update(chunk.accounts)
            for pair in chunk.pairs:
                waiting.setdefault(shape := _shape(pair), []).append(pair)
                if len(waiting[shape]) >= _room(pair, job) or len(waiting) > _MOST_SHAPES:
                    yield batch(max(waiting, key=lambda kind: len(waiting[kind])))
            continue
        if chunk.is_first:  # they must not wait for a long pass
            yield from map(batch, list(waiting))
        yield chunk
    yield from map(batch, list(waiting))


def _room(pair: FramePair, job: Job) -> int:
    """How many such pairs fit in a chunk, if this is the whole of it."""
    if not pair.is_last or pair.is_context or pair.given or job.maps or job.options["chunk_size"]:
        return 0
    return room_for(pair.distorted.stored.y.numel(), job.device)


def _shape(pair: FramePair) -> Hashable:
    return tuple(frames and frames.kind for frames in pair[1:3])
