"""200 Adam steps on the pixels of a noisy clip, under each loss"""

import torch
from PIL import Image

import torchvqa
from benchmarks.measure import header, in_parallel, row
from benchmarks.media import SMALL_CROPS
from tests.footage import crop, footage
from tests.metrics import FULL_REFERENCE
from torchvqa.backends.folder import cache_folder

STEPS, MSE_WEIGHT = 200, 100


def start():
    target = crop(footage(frames=3), 64, 64, 30, 56).to_rgb()
    return target + 0.05 * torch.randn(target.shape, generator=torch.Generator().manual_seed(0)), target


def optimise(name, paired):
    output, target = start()
    loss = torchvqa.WeightedLoss({SMALL_CROPS.get(name, name): 1} | ({"mse": MSE_WEIGHT} if paired else {}))
    optimiser = torch.optim.Adam([output.requires_grad_()], 2e-3)
    for _ in range(STEPS):
        optimiser.zero_grad()
        loss(output, target).backward()
        optimiser.step()
    return output.detach().numpy()


def run(options):
    names, (noisy, target), psnr = options.metric or FULL_REFERENCE, start(), torchvqa.PSNR()
    outputs = iter(in_parallel(optimise, [(name, paired) for name in names for paired in (False, True)]))
    header("loss", "its metric before", "after", "PSNR change, dB", f"with {MSE_WEIGHT} × MSE")
    columns = [(target, noisy)]
    for name in names:
        columns.append(results := [torch.from_numpy(next(outputs)) for _ in range(2)])
        metric = torchvqa.WeightedLoss({SMALL_CROPS.get(name, name): 1}).parts[0]
        changes = [f"{(psnr(result, target) - psnr(noisy, target)).item():+.1f}" for result in results]
        row(f"`{name}`", *[f"{metric(each, target).item():.4g}" for each in (noisy, results[0])], *changes)
    sheet = torch.cat([torch.cat([each[0, -1] for each in column], 1) for column in columns], 2)
    path = cache_folder() / "benchmarks" / "pixels.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray((sheet.clamp(0, 1) * 255).byte().permute(1, 2, 0).numpy()).save(path)
    print(f"\nThe target over the input, then each loss alone over it with MSE: {path}")
