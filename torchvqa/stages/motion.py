"""Motion: of blocks, of the whole picture, and its compensation."""

import torch
from torch import Tensor

from torchvqa.backends.samples import UNSCALED
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.tensors import to_unit
from torchvqa.ops import blocks
from torchvqa.ops.affine.definition import dominant_motion
from torchvqa.ops.block_search.definition import GREY_LEVELS, whole_numbers
from torchvqa.stages.base import Stage
from torchvqa.stages.block_search import arps_search, exhaustive_search, hierarchical_search
from torchvqa.stages.scales import second_scale

# Each search and its default radius.
_SEARCHES = {
    "hierarchical": (hierarchical_search, 4),
    "exhaustive": (exhaustive_search, 7),
    "arps": (arps_search, 7),
}
_FROM_STREAMS = ("distorted-bitstream", "reference-bitstream", "bitstream")  # the last means the first
LARGEST_BLOCK = 64  # sums of absolute differences stay exact in float32


class BlockMotion(Stage):
    """Backward motion of the luma: whole (x, y) vectors, (N, T, H // block_size, W // block_size, 2).

    The block at p in frame t matches the one at p + v in frame t − 1, which lies inside the frame.
    The first frame's vectors are zero. Vectors carry no gradient.
    Vectors passed to the metric replace the search.

    Args:
        block_size: a block's side.
        search: 'hierarchical', 'exhaustive' or 'arps'. For an encoder's own vectors, 'reference-bitstream'
            or 'distorted-bitstream', which is also called 'bitstream'.
        radius: the longest x or y tried (default 7); for 'hierarchical', on its coarsest level (default 4).
        half_size: work on the 2×2 average of the frames.

    >>> texture = torch.rand(40, 48)
    >>> clip = torch.stack([texture, texture.roll(3, dims=1)]).view(1, 2, 1, 40, 48)
    >>> BlockMotion()(clip)[0, 1, 2, 2].tolist()
    [-3, 0]
    """

    def __init__(
        self,
        block_size: int = 8,
        search: str = "hierarchical",
        radius: int | None = None,
        half_size: bool = False,
    ) -> None:
        super().__init__()
        self.block_size = options.integer("block_size", block_size, 2, LARGEST_BLOCK)
        self.search = options.one_of("search", search, [*_SEARCHES, *_FROM_STREAMS])
        if search in _FROM_STREAMS and radius is not None:
            raise OptionError("radius has no meaning for vectors from the bitstream; leave it out")
        default = _SEARCHES[search][1] if search in _SEARCHES else None
        self.radius = default if radius is None else options.integer("radius", radius, 1, 64)
        self.half_size = options.flag("half_size", half_size)
        self.min_size = self.block_size * (2 if half_size else 1)
        self.settings = {"block_size": self.block_size, "search": search, "radius": self.radius}

    def forward(self, frames: Frames | Clip) -> Tensor:
        clip = as_clip(frames)
        if min(clip.height, clip.width) < self.min_size:
            raise InputError(f"frames of {clip.width}x{clip.height} hold no whole block; lower block_size")
        key = ("motion", self.block_size, self.search, self.radius, self.half_size)
        return clip.shared(key, lambda: self._estimate(clip))

    def exact(self, clip: Clip) -> Tensor:
        """As a call, but vectors that were passed in keep their fractions."""
        given, step = self._given(clip), self.min_size
        if given is None:
            return self(clip)
        for dim, side in ((2, clip.height), (3, clip.width)):
            if given.shape[dim] in (side // step, -(-side // step)):
                given = given.narrow(dim, 0, side // step)
            else:  # the vector at each block's centre
                centres = torch.arange(side // step, device=clip.device) * step + step // 2
                given = given.index_select(dim, centres * given.shape[dim] // side)
        vectors = given / (2 if self.half_size else 1)
        if clip.start == 0:
            vectors.select(1, 0).zero_()
        return vectors

    def _given(self, clip: Clip) -> Tensor | None:
        is_theirs = self.search == "reference-bitstream" and "reference_vectors" in clip.given
        return clip.given.get("reference_vectors" if is_theirs else "vectors")

    def _estimate(self, clip: Clip) -> Tensor:
        if self._given(clip) is not None:
            return self.exact(clip).round().to(torch.int64)
        if self.radius is None:
            raise InputError(
                f"search={self.search!r} reads an H.264 file; for frames in memory, pass vectors="
            )
        planes, scale = (second_scale(clip), UNSCALED) if self.half_size else clip.samples("luma")
        frames = clip.with_history(("motion", self.half_size), planes[0].detach().flatten(2, -2), 1)
        search = _SEARCHES[self.search][0]
        vectors = search(whole_numbers(frames, scale, GREY_LEVELS), self.block_size, self.radius)
        return vectors.unflatten(0, (clip.batch, clip.frames))


class DominantMotion(Stage):
    """The affine motion of most of the picture, by least squares reweighted with Tukey's function.

    It takes vectors (..., rows, columns, 2) and gives the model's own vector for each block, and each
    block's weight: 1 where it moves with the model, 0 for an outlier. Neither carries a gradient.

    Args:
        iterations: the number of reweighted fits.
        tolerance: a vector this many pixels from the model always has some weight.

    >>> vectors = torch.tensor([2, -1]).repeat(6, 8, 1)
    >>> vectors[0, 0] = 9
    >>> field, inliers = DominantMotion()(vectors)
    >>> field[0, 0].round().tolist(), inliers[0, 0].item()
    ([2.0, -1.0], 0.0)
    """

    def __init__(self, iterations: int = 8, tolerance: float = 1.5) -> None:
        super().__init__()
        self.iterations = options.integer("iterations", iterations, 1, 100)
        self.tolerance = options.positive("tolerance", tolerance)
        self.settings = {"iterations": self.iterations, "tolerance": self.tolerance}

    def forward(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        if vectors.dim() < 3 or vectors.shape[-1] != 2:
            raise InputError(f"vectors must be (..., rows, columns, 2), got {tuple(vectors.shape)}")
        flat = to_unit(vectors.detach().reshape(-1, *vectors.shape[-3:]), 1)
        field, inliers = dominant_motion(flat, self.iterations, self.tolerance)
        return field.reshape(vectors.shape), inliers.reshape(vectors.shape[:-1])


def compensate(previous: Tensor, vectors: Tensor, block_size: int = 8) -> Tensor:
    """Predict frames from the ones before them, differentiably.

    `previous` is (..., H, W) and `vectors` (..., H // block_size, W // block_size, 2), as `BlockMotion`
    gives them. Pixels past the last whole block take the nearest vector, and the frame's edge repeats.

    >>> previous = torch.arange(16.0).view(4, 4)
    >>> compensate(previous, torch.tensor([[[1, 0]]]), block_size=4)[0].tolist()
    [1.0, 2.0, 3.0, 3.0]
    """
    size = options.integer("block_size", block_size)
    height, width = previous.shape[-2:]
    expected = (*previous.shape[:-2], height // size, width // size, 2)
    if vectors.shape != expected or vectors.is_floating_point():
        raise InputError(
            f"vectors must be integers of shape {expected}, got {vectors.dtype} {tuple(vectors.shape)}"
        )
    flat_vectors = vectors.reshape(-1, *expected[-3:]).to(torch.int64)
    return blocks.compensate(previous.reshape(-1, height, width), flat_vectors, size).reshape(previous.shape)
