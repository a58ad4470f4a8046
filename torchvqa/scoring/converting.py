"""Convert: chooses one depth, range, matrix and subsampling for each pair."""

from collections.abc import Hashable

from torchvqa.core.conversion import Format, common_format, describe_conversion
from torchvqa.core.notes import Note, remark
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.passes import Chunk


def to_common_format(chunk: Chunk) -> Chunk:
    """The reference is converted once for all encodes that need it in the same format."""
    references: dict[Hashable, FileFrames] = {}
    pairs = []
    for pair in chunk.pairs:
        if reference := pair.reference:
            own, theirs = pair.distorted.stored, reference.stored
            target = common_format(own, theirs)
            if reference.is_coded:
                target = Format(own.subsampling, target.bit_depth, False, own.matrix or "bt601")
            if chunk.is_first:
                pair.comparison.bit_depth = target.bit_depth
                pair.comparison.notes += describe_conversion(own, target, "distorted video")
                pair.comparison.notes += (
                    [_coded(target)]
                    if reference.is_coded
                    else describe_conversion(theirs, target, "reference")
                )
            key = theirs.y.data_ptr(), theirs.y.shape, theirs.full_range, target
            reference = references.setdefault(key, FileFrames(theirs, reference.is_rgb, target))
            pair = pair._replace(
                distorted=FileFrames(own, pair.distorted.is_rgb, target), reference=reference
            )
        pairs.append(pair)
    return chunk._replace(pairs=pairs)


def _coded(target: Format) -> Note:
    return remark(
        "rgb-converted",
        f"made the reference limited-range {target.matrix} {target.subsampling}, rounded as for an encoder",
    )
