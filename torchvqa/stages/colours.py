"""A clip as the light of a screen, in a colour space."""

from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.tensors import check_colours
from torchvqa.core.video import Video
from torchvqa.ops import colour
from torchvqa.ops.spaces import Screen
from torchvqa.ops.stencil.definition import Stencil


def on_screen(
    clip: Clip,
    space: dict[str, Stencil],
    screen: Screen,
    to_rgb: tuple[float, ...] | None = None,
    full_range: bool | None = None,
) -> Tensor:
    """(N · T, C, H, W), of a space from `shown_in`. Each chroma sample is repeated.

    `to_rgb` and `full_range` take the place of a `Video`'s own matrix and range.
    """
    if isinstance(clip.source, Video):
        planes, (divisor, _) = clip.samples("ycbcr")
        is_full = clip.source.full_range if full_range is None else full_range
        levels = [colour.code_levels(clip.source.bit_depth, is_full, at > 0) for at in range(len(planes))]
    else:
        check_colours(clip.source)
        (frames,), (divisor, _) = clip.samples("auto")
        planes, levels = list(frames.split(1, 2)), [(0.0, 1.0)] * frames.shape[2]
    rows = (
        (to_rgb or colour.to_rgb_rows(clip.matrix)) if clip.is_video and len(planes) > 1 else colour.UNMIXED
    )
    planes, levels, mixture = (planes * 3)[:3], (levels * 3)[:3], []
    for start in (0, 4, 8):
        rates = [rows[start + at] / span for at, (_, span) in enumerate(levels)]
        mixture += [rate / divisor for rate in rates]
        mixture.append(-sum([rate * zero for rate, (zero, _) in zip(rates, levels, strict=True)]))
    formula, k = space[screen.curve], screen.constants(tuple(mixture))
    return clip.shared((formula.name, k), lambda: formula(*[plane.flatten(0, 1) for plane in planes], k=k))
