"""The colour matrix of an untagged video, by its luma against the other video's colours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.framing import Shown
from torchvqa.alignment.ranges import ROLES
from torchvqa.alignment.registration import coarse, reduced
from torchvqa.alignment.shapes import Framing
from torchvqa.core.notes import Note, remark, warning
from torchvqa.core.video import LARGEST_SD_HEIGHT
from torchvqa.media.geometry import Geometry
from torchvqa.ops.colour import MATRICES

_CANDIDATES = ("bt601", "bt709", "bt2020")
_CELLS = 24  # across
_CLEARLY = 0.35  # of the squared error under the other matrix
_NOISE, _CLOSE = 0.05, 4.0  # squared errors, in codes of eight bits


class Matrices(NamedTuple):
    """What stands in for each side's missing tag; with None it is taken to be like the other.

    Attributes:
        is_open: the other video is RGB, and these pictures have too little colour to tell.
    """

    distorted: str | None = None
    reference: str | None = None
    notes: tuple[Note, ...] = ()
    is_open: bool = False


def choose_matrices(pair: tuple[Shown, Shown], framing: Framing) -> Matrices:
    """Like the other video, or beside RGB as players assume, unless the pictures show another."""
    layouts = [shown.source.layout for shown in pair]
    tags = ["bt601" if layout.is_rgb else layout.matrix for layout in layouts]
    if tags.count(None) != 1 or any(layout.plane_count < 3 or layout.foreign_matrix for layout in layouts):
        return Matrices()
    side = tags.index(None)
    theirs, is_rgb, geometries = str(tags[1 - side]), layouts[1 - side].is_rgb, framing[:2]
    of_players = "bt709" if pair[side].source.own_size[1] > LARGEST_SD_HEIGHT else "bt601"
    of_players = "bt2020" if layouts[side].primaries == "bt2020" else of_players
    assumed = of_players if is_rgb else theirs
    luma = coarse(pair[side].luma(geometries[side]), _CELLS)
    rgb = _colours(pair[1 - side], geometries[1 - side], theirs, luma.shape)
    errors = {matrix: _error(luma, rgb, matrix) + _NOISE for matrix in (assumed, *_CANDIDATES)}
    best = min(errors, key=errors.__getitem__)
    chosen = best if errors[best] < min(_CLEARLY * errors[assumed], _CLOSE) else assumed
    untagged = f"the {ROLES[side]} has no colour matrix tag"
    if chosen not in (assumed, of_players):
        said = f"{untagged}; the pictures show {chosen}, which was used, but a player takes {of_players}"
        note = warning("matrix-guessed", said)
    else:
        note = remark("matrix-assumed", f"{untagged}; assumed {chosen}, as players do")
    is_open = is_rgb and errors[chosen] > _CLEARLY * max(errors.values())
    if chosen == assumed and not is_rgb:
        return Matrices()
    return Matrices(None if side else chosen, chosen if side else None, (note,), is_open)


def _colours(shown: Shown, geometry: Geometry, matrix: str, cells: tuple[int, ...]) -> NDArray[np.float32]:
    """R, G and B of each cell, in any one unit."""
    layout = shown.source.layout
    first, second, third = (
        reduced(plane.astype(np.float32), cells, _CELLS) for plane in shown.planes(geometry)
    )
    if layout.is_rgb:
        return np.stack([first, second, third], -1)
    (red_share, blue_share), middle = MATRICES[matrix], 2 ** (layout.bit_depth - 1)
    gain = 1 if layout.full_range else 219 / 224
    red = first + (third - middle) * (gain * 2 * (1 - red_share))
    blue = first + (second - middle) * (gain * 2 * (1 - blue_share))
    green = (first - red_share * red - blue_share * blue) / (1 - red_share - blue_share)
    return np.stack([red, green, blue], -1)


def _error(luma: NDArray[np.float32], rgb: NDArray[np.float32], matrix: str) -> float:
    """Of the best line through that matrix's luma, so that the range does not matter."""
    red, blue = MATRICES[matrix]
    x, y = (values - values.mean() for values in (rgb @ [red, 1 - red - blue, blue], luma))
    return float(np.mean((y - x * (np.sum(x * y) / max(np.sum(x * x), 1e-12))) ** 2))
