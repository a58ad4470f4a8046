"""The example's enhancer: first on MSE, then on each loss from that same start and on the same batches."""

import copy
import functools
import itertools

import torch

from benchmarks.ablation import clips, judges
from benchmarks.ablation.fitting import fit, seeded
from examples.enhancer import Enhancer
from tests.footage import compressed
from torchvqa import WeightedLoss
from torchvqa.metrics.recipes import RECIPES

FIRST_STEPS, LATER_STEPS = 1500, 400
ENCODERS = {"libx264": {}, "libx265": {"x265-params": "log-level=none:pools=none:frame-threads=1"}}
CRFS = (27, 35)
_EYE = "flicker:weighting=eye:pixels_per_degree=30"  # small clips are shown enlarged
_STRUCTURE, _TEXTURE = "ms-ssim:scales=3", "cnn-iqm:input_size=none"
# What is added to 100 × MSE. The weights were chosen on the tuning clips.
_ADDED = {
    "MSE": {},
    '`recipe("video")`': RECIPES["video"],
    "MSE + 0.05 eye": {_EYE: 0.05},
    "MSE + 0.05 `cvvdp`": {"cvvdp": 0.05},
    "MSE + 0.002 `ssimulacra2`": {"ssimulacra2": 0.002},
    '`recipe("image")` + 0.03 eye': {_STRUCTURE: 1, _TEXTURE: 0.2, _EYE: 0.03},
    "MSE + 0.3 `cnn-iqm` + 0.02 eye + 0.002 `ssimulacra2`": {_TEXTURE: 0.3, _EYE: 0.02, "ssimulacra2": 0.002},
}
LOSSES = {name: {"mse": 100} | terms for name, terms in _ADDED.items()}


def _pairs(videos):
    """With each encoder's default preset, which predicts frames from both sides."""
    originals = [video.to_float() for video in videos]
    return [
        (compressed(video, crf, codec=codec, **ENCODERS[codec]).to_float(), original)
        for video, original in zip(videos, originals, strict=True)
        for codec, crf in itertools.product(ENCODERS, CRFS)
    ]


@functools.cache
def _footage(tuning):
    return _pairs(clips.training(1)), _pairs(clips.moving(tuning))


def _trained(network, terms, steps, rate, tuning):
    loss, augment = WeightedLoss(terms), Enhancer(None).augment

    def step_loss():
        encoded, original = clips.batch(_footage(tuning)[0], 6, 6, augment)
        return loss(network(encoded), original)

    return fit(network, step_loss, steps, rate)


def start(seed, tuning):
    """The network from which all losses go on."""
    seeded(seed)
    return _trained(Enhancer(None).network, LOSSES["MSE"], FIRST_STEPS, 4e-3, tuning)


def experiment(network, terms, seed, tuning):
    """Each test encode's figures after training on these terms, or with no network as it is."""
    if network:
        _footage(tuning), seeded(1000 + seed)
        network = _trained(copy.deepcopy(network), terms, LATER_STEPS, 2e-3, tuning)
    with torch.no_grad():
        pairs = _footage(tuning)[1]
        return [
            judges.of_clip(network(encoded) if network else encoded, original) for encoded, original in pairs
        ]
