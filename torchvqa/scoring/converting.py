"""Convert: brings each pair to one depth, range, matrix and subsampling."""

from torchvqa.core.conversion import Format, common_format, convert, describe_conversion
from torchvqa.core.video import Video
from torchvqa.scoring.passes import Chunk


def to_common_format(chunk: Chunk) -> Chunk:
    """The reference is converted once for all encodes that need it in the same format."""
    references: dict[Format, Video] = {}
    pairs = []
    for pair in chunk.pairs:
        if pair.reference:
            target = common_format(pair.distorted, pair.reference)
            if chunk.is_first:
                pair.comparison.notes += describe_conversion(pair.distorted, target, "distorted video")
                pair.comparison.notes += describe_conversion(pair.reference, target, "reference")
            if target not in references:
                references[target] = convert(pair.reference, target)
            pair = pair._replace(distorted=convert(pair.distorted, target), reference=references[target])
        pairs.append(pair)
    return chunk._replace(pairs=pairs)
