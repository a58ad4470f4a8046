"""Validates on two processes, with logs in `sys.argv[1]`, and prints the figures."""

import json
import sys

import pytorch_lightning as pl
import torch
from torch.utils.data import DataLoader

import torchvqa
from torchvqa.training import MeanScore, QualityLogger


def samples():
    random = torch.Generator().manual_seed(0)
    targets = torch.rand(5, 2, 1, 24, 24, generator=random)
    return targets + 0.05 * torch.arange(1, 6).view(5, 1, 1, 1, 1) * torch.randn(
        targets.shape, generator=random
    ), targets


class Passing(pl.LightningModule):
    def validation_step(self, batch):
        return {"output": batch[0], "target": batch[1]}


if __name__ == "__main__":
    trainer = pl.Trainer(
        accelerator="cpu",
        devices=2,
        strategy="ddp",
        logger=False,
        callbacks=[QualityLogger()],
        default_root_dir=sys.argv[1],
    )
    (figures,) = trainer.validate(Passing(), DataLoader(list(zip(*samples(), strict=True)), 2), verbose=False)
    mean = MeanScore(torchvqa.SSIM())
    mean.update(*[each[:1] if trainer.is_global_zero else each[1:] for each in samples()])
    figures["adapter"] = mean.compute().item()
    if trainer.is_global_zero:
        print("\n" + json.dumps(figures))
