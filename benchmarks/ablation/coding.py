"""The example's codec: first on MSE at a high rate, then from that start on each loss at four rates."""

import copy

import torch

from benchmarks.ablation import clips, judges
from benchmarks.ablation.fitting import fit, seeded
from examples.learned_codec import Network
from torchvqa import WeightedLoss
from torchvqa.training import Augment

FIRST_STEPS, LATER_STEPS, CROP = 1000, 800, 176
RATE_STEPS = (1, 2.3, 5.3, 12)  # of the loss's weight against a bit a pixel
# Each with its least weight, which brings all to about the same rates. MSE is of RGB, as MS-SSIM is.
LOSSES = {
    "MSE": (WeightedLoss({"mse": 1}), 100),
    "MS-SSIM": (WeightedLoss({"ms-ssim": 1}), 2),
    "codec": (WeightedLoss.recipe("codec"), 1),
}


def experiment(seed, tuning, losses=LOSSES):
    """For each loss and rate, the figures of each test frame."""
    seeded(seed)
    start, augment = Network(), Augment(CROP, brightness=0.1, contrast=0.2, saturation=0.3, hue=0.5)
    training, tests = (
        [(each, each) for each in clips.training(1.5)],
        [each.to_float() for each in clips.stills(tuning)],
    )

    def trained(network, loss, weight, steps):
        def step_loss():
            _, original = clips.batch(training, 3, 1, augment)
            decoded, rate = network(original)
            return weight * loss(decoded.to_rgb(), original.to_rgb().clamp(0, 1)) + rate

        return fit(network, step_loss, steps, 5e-3)

    @torch.no_grad()
    def judged(network, original):
        decoded, rate = network(original)
        return {"rate": rate.item()} | judges.of_still(decoded, original)

    trained(start, LOSSES["MSE"][0], 1000, FIRST_STEPS)
    found = {name: [] for name in losses}
    for name, (loss, least) in losses.items():
        for step in RATE_STEPS:
            seeded(1000 + seed)
            network = trained(copy.deepcopy(start), loss, least * step, LATER_STEPS)
            found[name].append([judged(network, original) for original in tests])
    return found
