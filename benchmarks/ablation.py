"""The example's enhancer, trained with each loss and scored on a clip that it has not seen"""

import functools
import random

import numpy as np
import torch
import torch.nn.functional as F

import torchvqa
from benchmarks.measure import header, in_parallel, row
from benchmarks.media import SMALL_CROPS
from examples.enhancer import Network
from tests.footage import compressed, crop, footage, scaled
from tests.metrics import FULL_REFERENCE
from torchvqa import Video
from torchvqa.metrics.specs import build_metrics

STEPS, SEEDS, CRF = 200, 3, 34


@functools.cache
def videos(deblock):
    """Pairs to train on, and the unseen one."""
    sources = [scaled(footage("bikes", 120, 30), 320, 136), scaled(footage("bigbuckbunny", 40, 20), 320, 180)]
    sources = [torchvqa.Video(*each.planes, fps=25) for each in [*sources, footage(frames=16)]]
    return [
        (
            compressed(each, CRF, **{"x264-params": f"no-deblock={int(not deblock)}"}).to_float(),
            each.to_float(),
        )
        for each in sources
    ]


def batch(chance, deblock):
    """Two crops of 4×48×48."""
    items = []
    for pair in videos(deblock)[:-1]:
        first, top, left = (
            chance.randint(0, whole - part)
            for whole, part in zip(pair[0].y.shape[1:], (4, 48, 48), strict=True)
        )
        items.append(
            [crop(video.trim(first, first + 4), 48, 48, top // 2 * 2, left // 2 * 2) for video in pair]
        )
    return [Video.concatenate(side) for side in zip(*items, strict=True)]


def train(deblock, name, seed, bfloat16=False):
    """Every figure of the enhanced unseen clip. With no loss, those of the input."""
    torch.manual_seed(seed)
    network, chance, loss = (
        Network(),
        random.Random(seed),
        torchvqa.WeightedLoss({SMALL_CROPS.get(name, name or "mse"): 1}),
    )
    optimiser = torch.optim.Adam(network.parameters(), 2e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for _ in range(STEPS if name else 0):
        encoded, original = batch(chance, deblock)
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            value = loss(network(encoded), original)
        optimiser.zero_grad()
        value.backward()
        optimiser.step()
        schedule.step()
    if bfloat16:  # a NaN at any step would have stayed in the weights
        return all(parameter.isfinite().all() for parameter in network.parameters())
    encoded, original = videos(deblock)[-1]
    with torch.no_grad():
        output = network(encoded)
        metrics = [build_metrics(SMALL_CROPS.get(each, each)).popitem()[1] for each in FULL_REFERENCE]
        return [metric(output, original).item() for metric in metrics] + [flicker(output, original)]


def flicker(output, original):
    """How much the error of each 8×8 block's mean luma changes from frame to frame, in codes."""
    return 255 * F.avg_pool2d(output.y - original.y, 8).diff(dim=1).abs().mean().item()


def run(options):
    names = ["mse", *(options.metric or FULL_REFERENCE)]
    jobs = [(None, 0), *[(name, seed) for name in names for seed in range(SEEDS)]]
    jobs += [(name, 0, True) for name in names]
    before, *results = in_parallel(functools.partial(train, not options.no_deblock), jobs)
    table, finite = np.reshape(results[: -len(names)], (len(names), SEEDS, -1)), results[-len(names) :]

    header("trained on", *[f"`{name}`" for name in FULL_REFERENCE], "flicker")
    for name, figures in zip(["nothing", *names], [before, *table.mean(1)], strict=True):
        row(name, *[f"{figure:.4g}" for figure in figures])
    print()
    header("metric", "input", "trained on MSE", "trained on it", "flicker", "finite in bf16")
    for name, runs, sound in zip(names, table, finite, strict=True):
        column = FULL_REFERENCE.index(name.replace("mse", "psnr"))
        spreads = [
            f"{each.mean():.5g} ± {each.std(ddof=1):.1g}"
            for each in (table[0, :, column], runs[:, column], runs[:, -1])
        ]
        row(f"`{name}`", f"{before[column]:.5g}", *spreads, "yes" if sound else "no")
