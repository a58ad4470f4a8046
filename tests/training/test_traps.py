import pytest
import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.cloud_io import get_filesystem
from torch.utils.data import DataLoader

import torchvqa
from tests.researching import Learned, pair
from torchvqa.training import Augment, MeanScore, QualityLogger
from torchvqa.training.jitter import Colours

pytestmark = pytest.mark.filterwarnings("ignore:::pytorch_lightning", "ignore:::lightning_fabric")
QUIET = {"accelerator": "cpu", "enable_progress_bar": False}


@pytest.mark.parametrize("cast", [lambda model: model.to(dtype=torch.bfloat16), torch.nn.Module.half])
def test_a_mean_score_survives_the_cast_of_its_model(cast):
    inputs, mean = pair(301, 1, 4, 4), MeanScore("psnr")
    for _ in range(2):
        mean.update(*inputs)
        cast(torch.nn.Sequential(mean))
        for _ in range(9):
            mean.update(*inputs)
        assert mean.compute().item() == pytest.approx(torchvqa.PSNR()(*inputs).mean().item(), abs=1e-4)
        mean.reset()


def test_a_mean_score_under_true_half_precision():
    class Model(pl.LightningModule):
        def __init__(self):
            super().__init__()
            self.ssim = MeanScore("ssim")

        def validation_step(self, batch):
            self.ssim.update(*batch)
            self.log("ssim", self.ssim)

    images = [each.bfloat16().float() for each in pair(600, 1, 12, 12)]
    trainer = pl.Trainer(precision="bf16-true", logger=False, **QUIET)
    (logged,) = trainer.validate(Model(), DataLoader(list(zip(*images, strict=True)), 2), verbose=False)
    assert logged["ssim"] == pytest.approx(torchvqa.SSIM()(*images).mean().item(), abs=1e-5)


def test_a_mean_score_is_taken_without_dropout():
    inputs, mean = pair(2, 1, 8, 8), MeanScore(Learned(dropout=0.5))
    mean.update(*inputs)
    assert mean.compute().item() == pytest.approx(Learned()(*inputs).mean().item())


def test_jitter_without_a_turn_of_hue_keeps_the_gradient_of_grey():
    grey, upstream = torch.full((1, 1, 3, 8, 8), 0.5, requires_grad=True), torch.randn(1, 1, 3, 8, 8)
    jittered = Augment(flip=False, turn=False, brightness=0.1)(grey, grey.detach()).distorted
    torch.testing.assert_close(torch.autograd.grad(jittered, grey, upstream)[0], upstream)


@pytest.mark.parametrize("sixths", [1, 2, -1, 3])
def test_the_gradient_of_grey_follows_a_turn_of_hue(sixths):
    """By a third of a circle the channels change places; by other angles the turn is not linear near grey."""
    values = (0.0, 1.0, 1.0, sixths * torch.pi / 3)
    turn = Colours(*[torch.tensor([value], dtype=torch.float64) for value in values]).of_tensor
    grey = torch.full((1, 1, 3, 1, 1), 0.5, dtype=torch.float64)
    step = torch.tensor([1.0, 0, -1], dtype=torch.float64).view_as(grey)
    slope = torch.autograd.functional.jvp(turn, grey, step)[1]
    torch.testing.assert_close(slope, (turn(grey + 0.01 * step) - turn(grey)) / 0.01, atol=1e-4, rtol=0)


def test_pictures_follow_a_remote_log_folder(tmp_path, monkeypatch):
    class Model(pl.LightningModule):
        def validation_step(self, batch):
            return {"output": 0.9 * batch, "target": batch}

    monkeypatch.chdir(tmp_path)
    logger, callbacks = pl.loggers.CSVLogger("memory://runs"), [QualityLogger("psnr", worst=1)]
    pl.Trainer(logger=logger, callbacks=callbacks, **QUIET).validate(
        Model(), DataLoader(torch.rand(1, 1, 3, 32, 32)), verbose=False
    )
    assert not list(tmp_path.iterdir())
    assert len(get_filesystem("memory://runs").glob("memory://runs/**/worst/*.png")) == 1
