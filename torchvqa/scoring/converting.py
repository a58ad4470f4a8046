"""Convert: chooses one depth, range, matrix and subsampling for each pair."""

from dataclasses import replace

from torchvqa.core.conversion import Format, common_format, describe_conversion
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.passes import Chunk


def to_common_format(chunk: Chunk) -> Chunk:
    """The reference is converted once for all encodes that need it in the same format."""
    references: dict[Format, FileFrames] = {}
    pairs = []
    for pair in chunk.pairs:
        if pair.reference:
            own, theirs = pair.distorted.stored, pair.reference.stored
            target = common_format(own, theirs)
            if chunk.is_first:
                pair.comparison.notes += describe_conversion(own, target, "distorted video")
                pair.comparison.notes += describe_conversion(theirs, target, "reference")
            reference = references.setdefault(target, replace(pair.reference, target=target))
            pair = pair._replace(distorted=replace(pair.distorted, target=target), reference=reference)
        pairs.append(pair)
    return chunk._replace(pairs=pairs)
