"""How far each metric's thresholds lie from people's, in dB

People find all the patterns of one test equally visible, so a metric should score them alike. Each pattern's
contrast is scaled until it scores the test's median, and the figure is the standard deviation of those gains.
"""

import csv
import math
import os
import statistics
from pathlib import Path

import torch

import torchvqa
from benchmarks.measure import header, in_parallel, row
from tests.oracles.networks import cache_authors_weights, trained_vgg

SIDE, PIXELS_PER_DEGREE, PEAK = 192, 60, 200.0  # an sRGB display, in cd/m²
TESTS = {
    "gratings-30fps": "Gratings, 30 fps",
    "gratings-60fps": "Gratings, 60 fps",
    "spatial": "Spatial",
    "luminance": "Luminance",
    "colour": "Colour",
}
_DOUBLINGS = 5  # of the contrast, or halvings, before the search gives up
_NOTHING = -30.0  # the logarithm that stands for no rise in distance


def thresholds(folder):
    """The rows of each test, from tables with castleCSF's measurements."""
    tests = {}
    for path in sorted(folder.glob("*.csv")):
        for each in csv.DictReader(path.read_text().splitlines()):
            tests.setdefault(each["test"], []).append(each)
    return tests


def pattern(threshold, gain, is_sampled=False):
    """On its background, and that alone, as (1, T, 3, H, W): one second, or one frame.

    If it `is_sampled`, four frames stand for all its phases.
    """
    axis = (torch.arange(SIDE) - SIDE // 2) / PIXELS_PER_DEGREE
    y, x = torch.meshgrid(axis, axis, indexing="ij")
    size, fps = float(threshold["size"] or 1), int(threshold["fps"])
    window = {
        "gabor": torch.exp(-(x**2 + y**2) / (2 * size**2)),
        "square": torch.maximum(x.abs(), y.abs()) <= size / 2,
        "disc": torch.hypot(x, y) <= size / 2,
        "field": 1,
    }[threshold["shape"]]
    wave = torch.sin(2 * math.pi * float(threshold["hz"]) * torch.arange(fps) / fps) if fps else torch.ones(1)
    wave = wave.sort().values[fps // 8 :: fps // 4][:4] if is_sampled and fps else wave
    background, direction = (
        torch.tensor([*map(float, (threshold[key] or "1").split())]).view(-1, 1, 1)
        * float(threshold["luminance"])
        for key in ("background", "direction")
    )
    grating = torch.cos(2 * math.pi * float(threshold["cpd"]) * x) * window
    added = gain * float(threshold["contrast"]) * wave.view(-1, 1, 1, 1) * direction * grating
    return [_srgb(light).expand(1, len(wave), 3, SIDE, SIDE) for light in (background + added, background)]


def _srgb(light):
    linear = (light / PEAK).clamp(0, 1)
    return torch.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


def _distance(spec, fps):
    """A function of two clips that grows with their difference. The metric is told how they are seen."""
    name, options = spec.partition(":")[0], {}
    if name in ("wqa", "tube-vqa", "cvvdp") or "eye" in spec:
        options["pixels_per_degree"] = PIXELS_PER_DEGREE
    if name in ("tube-vqa", "vssim", "cvvdp", "xpsnr", "vqm") or "eye" in spec:
        options["fps"] = fps or 30
    options |= (
        {"clip": False} if name.startswith("vmaf") else {"weights": trained_vgg()} if name == "dists" else {}
    )
    options |= {"peak": PEAK, "contrast": 1e6, "ambient": 0} if name == "cvvdp" else {}
    options |= {"transfer": "sdr", "peak": PEAK} if name.startswith("pu-") or name == "delta-e-itp" else {}
    metric = torchvqa.create(spec, **options)
    if name.endswith(
        ("psnr", "psnr-hvs")
    ):  # of the mean error, since frames at a zero crossing are identical
        return lambda *clips: float(
            (10 ** (-metric.analyze(*clips, maps=False).per_frame.double() / 10)).mean()
        )
    return lambda *clips: float(metric(*clips)) * (-1 if metric.higher_is_better else 1)


@torch.no_grad()
def spread(spec, rows):
    """A cell of the table. It is a lower bound where a pattern never reaches the median."""
    distance, floors = _distance(spec, int(rows[0]["fps"])), {}

    def level(threshold, doublings):
        shown, background = pattern(threshold, 2.0**doublings, is_sampled=spec == "dists")  # for its cost
        if (key := (threshold["luminance"], threshold["background"])) not in floors:
            floors[key] = distance(background, background)
        rise = distance(shown, background) - floors[key]
        return math.log(rise) if rise > 3e-6 * abs(floors[key]) else _NOTHING  # less is rounding error

    try:
        levels = [level(threshold, 0) for threshold in rows]
    except torchvqa.InputError:
        return "-"
    if levels.count(_NOTHING) >= len(rows) / 2:
        return "blind"
    criterion, gains, is_bound = statistics.median(levels), [], False
    for threshold, now in zip(rows, levels, strict=True):
        way, step, reached = 1 if now < criterion else -1, 0, now == criterion
        while not reached and abs(step) < _DOUBLINGS:
            following = level(threshold, step + way)
            reached = (following - criterion) * way >= 0
            step += way * ((criterion - now) / (following - now) if reached else 1)
            now = following
        gains.append(step * 20 * math.log10(2))
        is_bound |= not reached
    return "over " * is_bound + f"{statistics.pstdev(gains):.1f}"


def run(options):
    folder = Path(os.environ.get("TORCHVQA_TEST_DATA", ""), "../vision/data")
    if not (tests := thresholds(folder)):
        raise SystemExit("the thresholds are in vision/data, beside the folder that TORCHVQA_TEST_DATA names")
    names = [name for name in torchvqa.list_metrics() if torchvqa.create(name).needs_reference]
    names.insert(names.index("flicker") + 1, "flicker:weighting=eye")
    specs = options.metric or names
    cache_authors_weights(), "dists" in specs and trained_vgg()
    cells = iter(in_parallel(spread, [(spec, tests[test]) for spec in specs for test in TESTS]))
    header("metric", *TESTS.values())
    for spec in specs:
        row(f"`{spec}`", *[next(cells) for _ in TESTS])
