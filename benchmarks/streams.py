"""WMBER: how well damage is located, and how it agrees with SSIM"""

import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import torchvqa
from benchmarks.measure import header, row
from tests import streams
from tests.footage import footage, scaled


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

        scores = []
        for number, clip in enumerate(clips):
            clean = streams.encode(folder / "clean.ts", clip.trim(0, 20), b_frames=2)
            for seed, percent in enumerate([2, 3, 5, 8, 12, 20] * 4):
                if torchvqa.impair(clean, folder / "x.ts", model="slices", percent=percent, seed=seed)[
                    "hits"
                ]:
                    report = torchvqa.score(folder / "x.ts", clean, "ssim,wmber")
                    rate = report["wmber"].details["damaged_block_rate"]
                    scores.append([number, report["ssim"].score, report["wmber"].score, -rate])
    print()
    table = np.array(scores)
    header(f"SROCC with SSIM, {len(table)} streams", "all", "bikes", "carphone", "Big Buck Bunny")
    for column, name in ((2, "WMBER"), (3, "damaged-block rate, negated")):
        parts = [table, *[table[table[:, 0] == number] for number in range(3)]]
        row(name, *[f"{spearmanr(part[:, 1], part[:, column]).statistic:.3f}" for part in parts])
