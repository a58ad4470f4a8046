"""Encodes with a random crop, scale, range, offset and rate: the right score, or a word on the cause."""

import functools
import random
import re
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
import pytest

import torchvqa
from tests.footage import clip_path
from tests.selection import slow

FRAMES = 48
CAUSES = {
    "crop": r"crop|line up",
    "range": "range",
    "offset": "out of step|same content|no convincing|offset|starts later",
    "rate": "rate|a second|no convincing",
}


@functools.cache
def scene(name):
    """Limited-range luma of about 320 pixels."""
    start, size = {
        "bikes": (130, (384, 164)),
        "bigbuckbunny": (20, (320, 180)),
        "carphone_pristine": (0, (176, 144)),
    }[name]
    with av.open(str(clip_path(name))) as container:
        frames = [
            frame for frame, _ in zip(container.decode(video=0), range(start + FRAMES + 24), strict=False)
        ][start:]
    return [frame.reformat(*size).to_ndarray()[: size[1]].clip(16, 235) for frame in frames]


def as_frame(luma):
    return av.VideoFrame.from_ndarray(np.vstack([luma, np.full_like(luma[::2], 128)]), "yuv420p")


def resized(luma, width, height):
    flags = av.video.reformatter.Interpolation
    return (
        as_frame(luma)
        .reformat(width, height, interpolation=flags.BICUBIC | flags.ACCURATE_RND)
        .to_ndarray()[:height]
    )


def write(name, lumas, rate, tag, **options):
    with av.open(name, "w") as container:
        stream = container.add_stream("libx264", rate, {"preset": "veryfast", "threads": "1", **options})
        stream.height, stream.width = lumas[0].shape
        stream.codec_context.color_range = tag
        for luma in lumas:
            container.mux(stream.encode(as_frame(luma)))
        container.mux(stream.encode())
    with av.open(name) as container:
        return [frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)]


class Made(NamedTuple):
    psnr: float
    frames: int
    causes: list
    recipe: str


def make(chance, clean):
    """Writes x.mkv and r.mkv."""
    source = scene(name := chance.choice(["bikes", "bigbuckbunny", "carphone_pristine"]))
    causes = [] if clean else chance.sample(list(CAUSES), chance.choice([1, 1, 2, 3]))
    (height, width), box = source[0].shape, (slice(None), slice(None))
    if "crop" in causes:
        top, bottom, left, right = (
            2 * chance.randint(0, side // 24) for side in (height, height, width, width)
        )
        box = slice(top, height - bottom - 2), slice(left, width - right)
    lead, lag = (
        chance.choice([(chance.randint(1, 20), 0), (0, chance.randint(1, 10))])
        if "offset" in causes
        else (0, 0)
    )
    ratio = chance.choice([Fraction(5, 4), Fraction(6, 5), Fraction(2)]) if "rate" in causes else Fraction(1)
    phase = chance.randrange(ratio.denominator) if "offset" in causes else 0
    numbers = [
        lead + (frame * ratio.numerator + phase) // ratio.denominator for frame in range(int(FRAMES / ratio))
    ]
    lumas = [source[number][box] for number in numbers]
    size, factor = lumas[0].shape[::-1], chance.choice([1, 1, 0.75, 0.5])
    lumas = (
        [resized(luma, *[round(side * factor / 4) * 4 for side in size]) for luma in lumas]
        if factor != 1
        else lumas
    )

    is_full = "range" in causes or chance.random() < 0.2
    lumas = (
        [((luma - 16.0) * (255 / 219)).round().clip(0, 255).astype(np.uint8) for luma in lumas]
        if is_full
        else lumas
    )
    tag = chance.choice([0, 1]) if "range" in causes else 2 if is_full else chance.choice([0, 1])
    crf = chance.choice([18, 28, 36, 45])
    decoded = write("x.mkv", lumas, 30 / ratio, tag, crf=str(crf))
    stop = FRAMES + 24 if lead else FRAMES
    write("r.mkv", source[lag:stop], 30, chance.choice([0, 1]), qp="0")

    errors = []
    for luma, number in zip(decoded, numbers, strict=True):
        shown = resized(luma, *size) * (219 / 255) + 16 if is_full else resized(luma, *size).astype(float)
        errors += [np.mean((shown - source[number][box]) ** 2)] * (number >= lag)
    recipe = f"{name} {causes} {box} {lead=} {lag=} {ratio} {factor=} {is_full=} {tag=} {crf=}"
    return Made(float(np.mean(10 * np.log10(255**2 / np.array(errors)))), len(errors), causes, recipe)


def outcome(align):
    """(PSNR, frames, the warnings or the error)."""
    try:
        report = torchvqa.score("x.mkv", "r.mkv", "psnr", align=align)
    except torchvqa.InputError as error:
        return None, 0, str(error)
    return report["psnr"].score, report.frames, " | ".join(note for note in report.notes if "warning" in note)


seeds = pytest.mark.parametrize("seed", [*range(8), *map(slow, range(8, 300))])


@seeds
def test_a_clean_encode_gets_its_score_and_no_warning(seed):
    made = make(random.Random(seed), clean=True)
    for align in ("index", "auto"):
        assert outcome(align) == (pytest.approx(made.psnr, abs=0.05), FRAMES, ""), (align, made.recipe)


@seeds
def test_any_other_gets_its_score_or_a_word_on_the_cause(seed):
    made = make(random.Random(seed), clean=False)
    for align in ("index", "auto"):
        score, frames, said = outcome(align)
        is_right = (score, frames) == (pytest.approx(made.psnr, abs=0.05), made.frames)
        is_named = re.search("|".join(CAUSES[cause] for cause in made.causes), said)
        assert is_right or is_named, (align, made.recipe, score, made.psnr, frames, made.frames, said)
