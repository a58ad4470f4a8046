"""WMBER: how well damage is located, and how it agrees with SSIM"""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import torchvqa
from benchmarks.measure import header, in_parallel, row
from tests import streams
from tests.footage import footage, scaled

_DATA = os.environ.get("TORCHVQA_TEST_DATA")


def run(options):
    clips = [footage("bikes", 40, 40), footage(frames=40), scaled(footage("bigbuckbunny", 40, 30), 480, 272)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        header("macroblocks", "precision", "recall")
        for run in (1, 7):
            figures = streams.transport_loss_accuracy(folder, run, range(8))
            row(f"lost, with {run} transport packet(s) gone", *[f"{each:.3f}" for each in figures])
        for b_frames in (0, 2):
            found, true = [], []
            for seed, clip in enumerate(clips):
                clean = streams.encode(folder / "clean.ts", clip, b_frames)
                torchvqa.impair(clean, folder / "x.ts", model="slices", percent=3, seed=seed)
                found += streams.stacked(folder / "x.ts", "damaged").ravel().tolist()
                true += (
                    streams.differing_blocks(streams.luma(folder / "x.ts"), streams.luma(clean))
                    .ravel()
                    .tolist()
                )
            figures = streams.precision_and_recall(np.array(found), np.array(true))
            row(f"damaged after propagation, {b_frames} B frames", *[f"{each:.3f}" for each in figures])
    print()
    _agreement()


def _agreement():
    """The 'change' estimate was chosen on the first two clips, and the others were kept out of that."""
    names = ["bikes", "carphone", "Big Buck Bunny", *(["foreman", "mobile"] if _DATA else [])]
    tables = [np.array(each) for each in in_parallel(_scores, [(name,) for name in names])]
    parts = [np.concatenate(tables[:2]), np.concatenate(tables[2:]), *tables[2:]]
    labels = ["clips tuned on", "clips kept out", *names[2:]]
    header("SROCC with SSIM", *[f"{label} ({len(part)})" for label, part in zip(labels, parts, strict=True)])
    for column, name in enumerate(["`wmber`", "`wmber:estimate=change`", "`damaged_block_rate`, negated"], 1):
        row(name, *[f"{spearmanr(part[:, 0], part[:, column]).statistic:.3f}" for part in parts])


def _scores(name):
    if name in ("foreman", "mobile"):
        clip = torchvqa.read_video(Path(_DATA, f"clips/{name}_cif.264"), frames=48)
    elif name == "Big Buck Bunny":
        clip = scaled(footage("bigbuckbunny", 48, 30), 480, 272)
    else:
        clip = footage("bikes", 48, 40) if name == "bikes" else footage(frames=48)
    scores = []
    with tempfile.TemporaryDirectory() as folder:
        for keyint, b_frames in ((12, 2), (24, 0)):
            clean, lossy = (
                streams.encode(Path(folder, "clean.ts"), clip, b_frames, keyint=keyint),
                Path(folder, "x.ts"),
            )
            for seed, percent in enumerate([1, 2, 3, 5, 8, 12] * 2, keyint * 100):
                if torchvqa.impair(clean, lossy, model="slices", percent=percent, seed=seed)["hits"]:
                    report = torchvqa.score(
                        lossy, clean, "ssim,wmber,wmber:estimate=change", compile="always"
                    )
                    rate = report["wmber"].details["damaged_block_rate"]
                    scores.append([*[each.score for each in report.values()], -rate])
    return scores
