"""Warns of what changes how a pair looks and is not in its scores: profiles, primaries and transparency."""

import io
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.framing import Shown
from torchvqa.alignment.shapes import Framing
from torchvqa.core.notes import Note, warning
from torchvqa.media.source import Source

_WIDE_PRIMARIES = ("bt2020", "p3", "dci-p3")
_LEVELS = np.arange(0, 256, 51, dtype=np.uint8)
_ALIKE_CODES = 4  # the profiles that go by the name of sRGB differ by less
_UNLIKE_ALPHA, _UNLIKE_LUMA = 0.02, 0.25  # mean differences: a share, and codes of eight bits


def on_appearance(pair: tuple[Shown, Shown], framing: Framing) -> Iterator[Note]:
    distorted, reference = (shown.source for shown in pair)
    yield from _on_profiles(distorted.profile, reference.profile)
    yield from _on_primaries(distorted, reference)
    yield from _on_transparency(pair, framing)


def _on_profiles(own: bytes | None, theirs: bytes | None) -> Iterator[Note]:
    if own == theirs:
        return
    (name, colours), (their_name, their_colours) = _described(own), _described(theirs)
    if colours is None or their_colours is None or np.abs(colours - their_colours).max() > _ALIKE_CODES:
        kinds = f"the distorted video has {name} and the reference {their_name}"
        advice = "the scores compare codes that stand for unlike colours; convert both to one profile"
        yield warning("profiles-differ", f"{kinds}; {advice}")


@lru_cache(8)
def _described(profile: bytes | None) -> tuple[str, NDArray[np.int16] | None]:
    """Its name, and what it makes of a cube of colours in sRGB, if it can be read."""
    cube = np.stack(np.meshgrid(_LEVELS, _LEVELS, _LEVELS), -1).reshape(1, -1, 3)
    if profile is None:
        return "no ICC profile", cube.astype(np.int16)
    try:
        from PIL import Image, ImageCms

        read = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        is_grey = read.profile.xcolor_space.strip() == "GRAY"
        codes = Image.fromarray(cube[..., 1] if is_grey else cube)
        shown = np.array(
            ImageCms.profileToProfile(codes, read, ImageCms.createProfile("sRGB"), outputMode="RGB"), np.int16
        )
    except Exception:  # littlecms may be missing, and fails in several ways
        return "an ICC profile that cannot be compared", None
    name = f"the ICC profile {str(read.profile.profile_description)[:60]!r}"
    return name, cube + (shown - cube[..., 1:2]) if is_grey else shown


def _on_primaries(distorted: Source, reference: Source) -> Iterator[Note]:
    own, theirs = distorted.layout.primaries, reference.layout.primaries
    can_hold_tag = distorted.codec not in ("", "rawvideo") and distorted.profile is None
    is_lost = own is None and theirs in _WIDE_PRIMARIES and can_hold_tag
    if is_lost or (own and theirs and own != theirs):
        kinds = f"the distorted video has {own or 'untagged'} primaries and the reference {theirs}"
        yield warning("primaries-differ", f"{kinds}; the scores compare codes that stand for unlike colours")


def _on_transparency(pair: tuple[Shown, Shown], framing: Framing) -> Iterator[Note]:
    alphas = [shown.alpha(geometry) for shown, geometry in zip(pair, framing[:2], strict=True)]
    if all(alpha is None for alpha in alphas):
        return
    x, y = (shown.luma(geometry) for shown, geometry in zip(pair, framing[:2], strict=True))
    own, theirs = (np.ones_like(x) if alpha is None else alpha for alpha in alphas)
    hidden, advice = np.minimum(own, theirs) < 0.002, "composite both on a background first"
    if hidden.any() and np.abs(x - y)[hidden].mean() > _UNLIKE_LUMA:
        said = f"the colours under transparent pixels differ, and count although nobody sees them; {advice}"
        yield warning("transparency-ignored", said)
    elif np.abs(own - theirs).mean() > _UNLIKE_ALPHA:
        yield warning("transparency-ignored", f"the alpha channels differ, and were not scored; {advice}")
