"""Random crops, flips, turns and colour jitter that keep a pair of clips aligned."""

import math
from typing import NamedTuple

import torch
from kornia.geometry.transform import crop_by_indices, hflip, vflip
from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.clip import Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.given import as_map, check_vectors
from torchvqa.core.misreads import check_range
from torchvqa.core.tensors import DataRange, as_frames, checked_range, range_ends, unit_frames
from torchvqa.core.video import Video
from torchvqa.ops.resampling.definition import resize
from torchvqa.training.jitter import Colours


class Augmented(NamedTuple):
    """The new pair. `given` holds its `mask` and `vectors`, if any, for `loss(..., **given)`."""

    distorted: Frames
    reference: Frames
    given: dict[str, Tensor]


class _Move(NamedTuple):
    """One clip's crop; then whether its axes are swapped; then its flips."""

    top: int
    left: int
    swaps: bool
    mirrors: bool
    inverts: bool


class Augment(nn.Module):
    """Changes each clip of a batch at random, and all its frames and its reference in the same way.

    It runs on the frames' device and draws from torch's generator. Integer frames come back as floats
    in 0–1. The distorted clip may be smaller than its reference by a whole factor, as in super-resolution.

    Args:
        crop: a side, or (height, width), in the reference's pixels. None keeps the whole frame.
        flip: mirror half of the clips from left to right.
        turn: by any multiple of 90°; or of 180° where the shape would change, as in 4:2:2 or an oblong crop.
        brightness: the largest offset, as a share of the range.
        contrast, saturation: the largest change of each gain from 1.
        hue: the largest turn of the hue, as a share of the circle. Jittered values are clipped to the range.
        data_range: as in `PSNR`.

    >>> output, target = torch.rand(2, 4, 5, 3, 48, 64)
    >>> output, target, given = Augment(crop=32, brightness=0.1)(output, target, mask=torch.ones(48, 64))
    >>> target.shape, given["mask"].shape
    (torch.Size([4, 5, 3, 32, 32]), torch.Size([4, 5, 32, 32]))
    """

    def __init__(
        self,
        crop: int | tuple[int, int] | None = None,
        *,
        flip: bool = True,
        turn: bool = True,
        brightness: float = 0.0,
        contrast: float = 0.0,
        saturation: float = 0.0,
        hue: float = 0.0,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__()
        sides = crop if isinstance(crop, tuple | list) else (crop, crop)
        if len(sides) != 2:
            raise OptionError(f"crop must be a side or (height, width), got {crop!r}")
        self.crop = None if crop is None else [options.integer("crop", side or 0) for side in sides]
        self.flip, self.turn = options.flag("flip", flip), options.flag("turn", turn)
        gains = {"brightness": brightness, "contrast": contrast, "saturation": saturation}
        self.strengths = (
            *[options.number(name, gain, 0, 1) for name, gain in gains.items()],
            options.number("hue", hue, 0, 0.5),
        )
        self.data_range = checked_range(data_range)
        self._has_looked = False

    def forward(
        self,
        distorted: Frames,
        reference: Frames,
        *,
        mask: Tensor | None = None,
        vectors: Tensor | None = None,
    ) -> Augmented:
        """The arguments are those of `Metric.forward`. The mask and the vectors come back for each pixel.

        Raises:
            InputError: the crop does not fit, or the clips do not belong together.
        """
        pair = [_planes(distorted, "distorted"), _planes(reference, "reference")]
        if (
            any(self.strengths) and not self._has_looked
        ):  # its clipping would hide a wrong range from the loss
            self._has_looked = True
            check_range(reference, self.data_range)
        like = pair[1][0]
        whole = like.shape[-2], like.shape[-1]
        steps = [[_step(plane, like) for plane in planes] for planes in pair]
        height, width = self.crop or whole
        moves = self._moves(len(like), whole, (height, width), steps[0] + steps[1])

        def moved(values: Tensor, step: tuple[int, int] = (1, 1)) -> Tensor:
            return _moved(values, moves, (-(-height // step[0]), -(-width // step[1])), step)

        frames = [
            _like(frames, [moved(plane, step) for plane, step in zip(planes, clips, strict=True)])
            for frames, planes, clips in zip((distorted, reference), pair, steps, strict=True)
        ]
        given = {}
        if mask is not None:
            given["mask"] = moved(resize(as_map(mask, "mask", like), whole, "bilinear"))
        if vectors is not None:
            given["vectors"] = _redirected(moved(_for_each_pixel(check_vectors(vectors, like), whole)), moves)
        colours = Colours.drawn(self.strengths, like) if any(self.strengths) else None
        return Augmented(self._coloured(frames[0], colours), self._coloured(frames[1], colours), given)

    def _moves(
        self, count: int, whole: tuple[int, int], size: tuple[int, int], steps: list[tuple[int, int]]
    ) -> list[_Move]:
        grid = [math.lcm(*way) for way in zip(*steps, strict=True)]
        if size[0] > whole[0] or size[1] > whole[1]:
            raise InputError(f"a crop of {size[1]}x{size[0]} does not fit in frames of {whole[1]}x{whole[0]}")
        if self.crop and (size[0] % grid[0] or size[1] % grid[1]):
            raise InputError(f"these frames need a crop that is a multiple of {grid[1]}x{grid[0]}")
        can_swap = size[0] == size[1] and all(down == across for down, across in steps)
        moves = []
        for _ in range(count):
            top, left = (
                _draw((side - part) // step + 1) * step
                for side, part, step in zip(whole, size, grid, strict=True)
            )
            quarters = (_draw(4) if can_swap else 2 * _draw(2)) if self.turn else 0
            mirrors = self.flip and _draw(2) == 1
            moves.append(_Move(top, left, quarters % 2 == 1, (quarters > 1) != mirrors, quarters in (1, 2)))
        return moves

    def _coloured(self, frames: Frames, colours: Colours | None) -> Frames:
        """As floats. Those that were floats keep their type, for a model in half precision."""
        planes = _planes(frames, "frames")
        if isinstance(frames, Video):
            found = (frames.to_float() if colours is None else colours.of_video(frames)).planes
        elif colours is None and frames.is_floating_point():
            found = planes
        else:
            unit = unit_frames(planes[0], self.data_range)
            low, high = range_ends(self.data_range if frames.is_floating_point() else None)
            found = [unit if colours is None else colours.of_tensor(unit) * (high - low) + low]
        pairs = zip(found, planes, strict=True)
        return _like(frames, [new.to(old.dtype) if old.is_floating_point() else new for new, old in pairs])


def _draw(count: int) -> int:
    return int(torch.randint(count, (), device="cpu"))


def _planes(frames: Frames, role: str) -> list[Tensor]:
    return frames.planes if isinstance(frames, Video) else [as_frames(frames, role)]


def _like(frames: Frames, planes: list[Tensor]) -> Frames:
    if isinstance(frames, Video):
        return frames.with_planes(*planes)
    return planes[0] if frames.dim() == 5 else planes[0].squeeze(1)


def _step(plane: Tensor, like: Tensor) -> tuple[int, int]:
    """The reference's pixels for each sample of the plane, down and across."""
    sides = list(zip(like.shape[-2:], plane.shape[-2:], strict=True))
    down, across = steps = [-(-whole // clips) for whole, clips in sides]
    fits = all(-(-whole // step) == clips for (whole, clips), step in zip(sides, steps, strict=True))
    if not fits or plane.shape[:2] != like.shape[:2]:
        raise InputError(
            f"distorted is {tuple(plane.shape)} and reference is {tuple(like.shape)}; "
            "they need as many clips and frames, and sizes that differ by a whole factor"
        )
    return down, across


def _moved(values: Tensor, moves: list[_Move], size: tuple[int, int], step: tuple[int, int]) -> Tensor:
    """Of (N, ..., H, W). The frames of a clip go as the channels of one image."""
    corners = torch.tensor([[(move.left // step[1], move.top // step[0])] for move in moves], device="cpu")
    box = torch.tensor([(0, 0), (size[1] - 1, 0), (size[1] - 1, size[0] - 1), (0, size[0] - 1)], device="cpu")
    clips = []
    for clip, move in zip(crop_by_indices(values.flatten(1, -3), corners + box, size), moves, strict=True):
        clip = clip.mT if move.swaps else clip
        clip = hflip(clip) if move.mirrors else clip
        clips.append(vflip(clip) if move.inverts else clip)
    return torch.stack(clips).view(*values.shape[:-2], *size)


def _for_each_pixel(vectors: Tensor, size: tuple[int, int]) -> Tensor:
    """(N, T, 2, H, W), as a crop need not begin at a cell's edge."""
    field = vectors.movedim(-1, 2)
    for dim, side in zip((3, 4), size, strict=True):
        field = field.index_select(dim, torch.arange(side, device=field.device) * field.shape[dim] // side)
    return field


def _redirected(fields: Tensor, moves: list[_Move]) -> Tensor:
    """(N, T, h, w, 2), pointing where the moved frames move."""
    clips = []
    for field, move in zip(fields, moves, strict=True):
        x, y = field.unbind(1)[:: -1 if move.swaps else 1]
        clips.append(torch.stack([-x if move.mirrors else x, -y if move.inverts else y], -1))
    return torch.stack(clips)
