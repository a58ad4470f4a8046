"""The cost of a training step"""

import pytorch_msssim
import torch

import torchvqa
from benchmarks.measure import header, milliseconds, peak_megabytes, row
from tests.footage import compressed, crop, footage
from tests.metrics import FULL_REFERENCE


def clips(batch, frames, device):
    """(output, target), RGB at 256×256."""
    video = crop(footage("bikes", batch * frames, 40), 256, 256, 0, 200)
    x, y = (
        each.to_rgb().view(batch, frames, 3, 256, 256).to(device) for each in (compressed(video, 32), video)
    )
    return x.requires_grad_(), y


def run(options):
    x, y = clips(4, 7, options.device)
    losses = {
        f"pytorch-msssim {peer.__name__}": lambda x, y, peer=peer: (
            1 - peer(x.flatten(0, 1), y.flatten(0, 1), data_range=1)
        )
        for peer in (pytorch_msssim.ssim, pytorch_msssim.ms_ssim)
    }
    losses |= {
        f"`{name}`": torchvqa.WeightedLoss({name: 1})
        for name in options.metric or ["l1", "mse", *FULL_REFERENCE]
    }
    header("4×7×3×256×256", "value at CRF 32", "ms with backward", "of pytorch-msssim's SSIM", "peak MB")
    base = None
    for name, loss in losses.items():

        def step(loss=loss):
            return torch.autograd.grad(value := loss(x, y), x) and value.item()

        time = milliseconds(step, options.device, options.repeats)
        base = base or time
        row(
            name,
            f"{step():.2g}",
            f"{time:.0f}",
            f"{time / base:.3f}",
            f"{peak_megabytes(step, options.device):.0f}",
        )

    print()
    x, y = clips(1, 16, options.device)
    header(
        "16 frames of 256×256", "peak MB", "with `recompute=True`", "share", "relative change of the gradient"
    )
    for name in ("tube-vqa", "vmaf", "cnn-vqm"):
        gradients, losses = [], [torchvqa.create(name).as_loss(recompute=choice) for choice in (False, True)]
        losses[0](x[:, :1], y[:, :1])  # loads the weights
        kept, less = (
            peak_megabytes(
                lambda loss=loss, found=gradients: found.extend(torch.autograd.grad(loss(x, y), x)),
                options.device,
            )
            for loss in losses
        )
        change = (gradients[1] - gradients[0]).norm() / gradients[0].norm()
        row(f"`{name}`", f"{kept:.0f}", f"{less:.0f}", f"{less / kept:.2f}", f"{change:.0e}")
