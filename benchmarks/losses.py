"""The cost of a training step"""

from functools import partial

import pytorch_msssim
import torch

from benchmarks.measure import header, in_turns, milliseconds, peak_megabytes, row
from tests.footage import compressed, crop, footage
from tests.metrics import FULL_REFERENCE
from tests.oracles.networks import cache_authors_weights
from torchvqa import MSSSIM, WeightedLoss
from torchvqa.metrics.recipes import RECIPES


def clips(batch, frames, device):
    """(output, target), RGB at 256×256."""
    video = crop(footage("bikes", batch * frames, 40), 256, 256, 0, 200)
    x, y = (
        each.to_rgb().view(batch, frames, 3, 256, 256).to(device) for each in (compressed(video, 32), video)
    )
    return x.requires_grad_(), y


def run(options):
    cache_authors_weights()
    x, y = clips(4, 7, options.device)

    def step(loss):
        return torch.autograd.grad(value := loss(x, y), x) and value.item()

    def peers(x, y):
        return 1 - pytorch_msssim.ssim(x.flatten(0, 1), y.flatten(0, 1), data_range=1)

    makers = {f'`recipe("{name}")`': partial(WeightedLoss.recipe, name) for name in RECIPES}
    makers |= {
        f"`{name}`": partial(WeightedLoss, {name: 1})
        for name in options.metric or ["l1", "mse", *FULL_REFERENCE, "flicker:weighting=eye"]
    }

    def multiscale(x, y):
        return 1 - pytorch_msssim.ms_ssim(x.flatten(0, 1), y.flatten(0, 1), data_range=1)

    steps = [partial(step, each) for each in (multiscale, MSSSIM().as_loss())]
    theirs, ours = in_turns(steps, options.device, options.repeats)
    print(f"MS-SSIM takes {ours:.0f} ms, and pytorch-msssim's {theirs:.0f} ms: {theirs / ours:.1f} times.\n")
    header("loss", "usual value", "ms with backward", "of the peer's", "peak MB", "with `recompute=True`")
    base = None
    for name, make in ({"pytorch-msssim's SSIM": None} | makers).items():
        steps = [partial(step, each) for each in ([make(), make(recompute=True)] if make else [peers])]
        time = milliseconds(steps[0], options.device, options.repeats)
        base = base or time
        peaks = [f"{peak_megabytes(each, options.device):.0f}" for each in steps]
        row(name, f"{steps[0]():.2g}", f"{time:.0f}", f"{time / base:.2f}", *[*peaks, ""][:2])
