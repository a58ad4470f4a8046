"""Convert: chooses one depth, range, matrix and subsampling for each pair."""

from collections.abc import Hashable

from torchvqa.core.conversion import Format, common_format, describe_conversion
from torchvqa.core.notes import Note, remark
from torchvqa.scoring.file_frames import FileFrames
from torchvqa.scoring.passes import Chunk

Conversion = tuple[int, list[Note]]  # the depth at which a pair is compared, and what that takes


def to_common_format(chunk: Chunk) -> Chunk:
    """The reference is converted once for all encodes that need it in the same format."""
    references: dict[Hashable, FileFrames] = {}
    pairs = []
    for pair in chunk.pairs:
        if reference := pair.reference:
            target, stored = _target(pair.distorted, reference), reference.stored
            key = stored.y.data_ptr(), stored.y.shape, stored.full_range, stored.matrix, target
            reference = references.setdefault(key, FileFrames(stored, reference.is_rgb, target))
            distorted = FileFrames(pair.distorted.stored, pair.distorted.is_rgb, target)
            pair = pair._replace(distorted=distorted, reference=reference)
        pairs.append(pair)
    return chunk._replace(pairs=pairs)


def conversion_of(distorted: FileFrames, reference: FileFrames) -> Conversion:
    """What `to_common_format` does to such frames."""
    target = _target(distorted, reference)
    notes = describe_conversion(distorted.stored, target, "distorted video")
    if not reference.is_coded:
        return target.bit_depth, notes + describe_conversion(reference.stored, target, "reference")
    made = f"made the reference limited-range {target.matrix} {target.subsampling}, rounded as for an encoder"
    return target.bit_depth, [*notes, remark("rgb-converted", made)]


def _target(distorted: FileFrames, reference: FileFrames) -> Format:
    stored, target = distorted.stored, common_format(distorted.stored, reference.stored)
    coded = Format(stored.subsampling, target.bit_depth, False, stored.matrix or "bt601")
    return coded if reference.is_coded else target
