"""The footage to train on, to choose weights on, and to report on. No scene is in two of them."""

import dataclasses
import functools
import os
import random
from pathlib import Path

from tests.footage import crop, footage, scaled
from torchvqa import Video, read_video


def _shared(name, fps=30, **options):
    """These files state no rate."""
    video = read_video(Path(os.environ["TORCHVQA_TEST_DATA"], "clips", name), **options)
    return dataclasses.replace(video, fps=fps)


@functools.cache
def training(scale):
    """At `scale` times the size of the small test clips. Shrinking removes the sources' own artefacts."""
    sources = (footage("bikes", 187), 320, 136), (footage("bigbuckbunny", 132), 428, 240)
    return [scaled(video, round(width * scale), round(height * scale)) for video, width, height in sources]


def moving(tuning):
    """Small clips, for the enhancer."""
    if tuning:
        men = _shared("Cisco_Men_whisper_640x320_CAVLC_Bframe_9.264")
        return [scaled(footage("bikes", 20, 215), 320, 136), footage(frames=40), scaled(men, 320, 160)]
    foreman, mobile = _shared("foreman_cif.264", frames=200).trim(140), _shared("mobile_cif.264")
    return [scaled(foreman, 176, 144), scaled(mobile, 176, 144), _shared("src01_ref_160x90.yuv", 24)]


def stills(tuning):
    """Frames that are large enough for five scales of MS-SSIM, for the codec."""
    if tuning:
        men = _shared("Cisco_Men_whisper_640x320_CAVLC_Bframe_9.264", frames=1)
        return [
            crop(footage("bikes", 1, 230), 272, 320),
            scaled(footage(frames=1), 264, 216),
            crop(men, 320, 320),
        ]
    foreman = _shared("foreman_cif.264")
    return [
        *[scaled(foreman.trim(at, at + 1), 264, 216) for at in (0, 280)],
        _shared("mobile_cif.264", frames=1),
        _shared("akiyo_ref_352x288.yuv"),
    ]


def batch(pairs, count, frames, augment):
    """(distorted, reference): `count` random stretches of random pairs, each augmented."""
    items = []
    for pair in random.choices(pairs, k=count):
        start = random.randint(0, pair[0].frames - frames)
        items.append(augment(*[video.trim(start, start + frames) for video in pair])[:2])
    return [Video.concatenate(side) for side in zip(*items, strict=True)]
