"""The example's enhancer: first on MSE, then on each loss from that same start and on the same batches."""

import copy

import torch

from benchmarks.ablation import clips, judges
from benchmarks.ablation.fitting import fit, seeded
from examples.enhancer import Enhancer
from tests.footage import compressed, footage
from torchvqa import WeightedLoss

FIRST_STEPS, LATER_STEPS = 1000, 600
LOSSES = {
    "MSE": WeightedLoss({"mse": 100}),
    **{name: WeightedLoss.recipe(name) for name in ("image", "video")},
}


def _pair(video):
    """Each frame is coded alone, which makes the encode flicker."""
    return compressed(video, 30, g="1").to_float(), video.to_float()


def experiment(seed, tuning, losses=LOSSES):
    """For the input and each loss: each test clip's figures, and a map of the flicker in a tuning clip."""
    seeded(seed)
    start, shown = Enhancer(None), _pair(footage(frames=40))
    training, tests = ([*map(_pair, videos)] for videos in (clips.training(1), clips.moving(tuning)))

    def trained(network, loss, steps, rate):
        def step_loss():
            encoded, original = clips.batch(training, 6, 6, start.augment)
            return loss(network(encoded), original)

        return fit(network, step_loss, steps, rate)

    @torch.no_grad()
    def judged(network):
        return {
            "clips": [judges.of_clip(network(encoded), original) for encoded, original in tests],
            "map": judges.changes_in_place(network(shown[0]), shown[1]).mean(0).tolist(),
        }

    trained(start.network, LOSSES["MSE"], FIRST_STEPS, 4e-3)
    found = {"input": judged(lambda video: video)}
    for name, loss in losses.items():
        seeded(1000 + seed)
        found[name] = judged(trained(copy.deepcopy(start.network), loss, LATER_STEPS, 2e-3))
    return found
