"""LPIPS and DISTS beside their authors' packages"""

import functools

import torch

import torchvqa
from benchmarks.measure import header, in_turns, row
from tests.footage import compressed, footage, scaled
from tests.oracles.networks import authors, cache_authors_weights, trained_vgg
from torchvqa.assets.weights import find_weights

# A metric, its backbone, and (frames, height, width).
ROWS = [
    ("lpips", "alexnet", (1, 1080, 1920)),
    ("lpips", "alexnet", (4, 256, 256)),
    ("lpips", "vgg16", (4, 256, 256)),
    ("dists", "vgg16", (4, 256, 256)),
]


def _step(function, x, y, with_backward):
    scores = function(x.requires_grad_(with_backward), y)
    return torch.autograd.grad(scores.sum(), x) if with_backward else scores


def run(options):
    cache_authors_weights()
    header("", "frames", "largest difference", "forward, ms", "of theirs", "with backward, ms", "of theirs")
    for name, backbone, (frames, height, width) in ROWS:
        video = scaled(footage("bigbuckbunny", frames, 30), width, height)
        x, y = (each.to_rgb()[0].clamp(0, 1).to(options.device) for each in (compressed(video, 32), video))
        weights = trained_vgg() if backbone == "vgg16" else find_weights(backbone)
        ours = torchvqa.create(name, weights=weights, **({"backbone": backbone} if name == "lpips" else {}))
        theirs, cells = authors(name, backbone, weights), []
        for with_backward in (False, True):
            with torch.set_grad_enabled(with_backward):
                steps = [functools.partial(_step, each, x, y, with_backward) for each in (ours, theirs)]
                own, other = in_turns(steps, options.device, options.repeats)
            cells += [f"{own:.0f}", f"{own / other:.2f}"]
        with torch.no_grad():
            difference = (ours(x, y) - theirs(x, y)).abs().max()
        row(f"`{name}`, {backbone}", f"{frames} of {width}×{height}", f"{difference:.0e}", *cells)
