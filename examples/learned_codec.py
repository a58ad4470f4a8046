"""Trains a small intra codec in 4:2:0, on a rate term plus a perceptual loss."""

import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from torch import nn

import torchvqa
from examples import footage

RATE_WEIGHT = 0.05  # for each bit a pixel


class Codec(pl.LightningModule):
    """An autoencoder with a logistic prior for each channel. Noise stands in for rounding in training."""

    def __init__(self, loss, width=48, channels=32):
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Conv2d(6, width, 4, 2, 1), nn.GELU(), nn.Conv2d(width, channels, 4, 2, 1)
        )
        self.decoder = nn.Sequential(
            nn.ConvTranspose2d(channels, width, 4, 2, 1), nn.GELU(), nn.ConvTranspose2d(width, 6, 4, 2, 1)
        )
        self.log_scale, self.loss = nn.Parameter(torch.zeros(channels, 1, 1)), loss

    def forward(self, video):
        """The decoded video, and its bits a pixel."""
        y, cb, cr = (plane.flatten(0, 1).unsqueeze(1) for plane in video.planes)
        latent = 16 * self.encoder(torch.cat([F.pixel_unshuffle(y, 2), cb, cr], dim=1) - 0.5).float()
        latent = latent + torch.rand_like(latent) - 0.5 if self.training else latent.round()
        upper, lower = (torch.sigmoid((edge - latent.abs()) / self.log_scale.exp()) for edge in (0.5, -0.5))
        rate = -torch.log2(upper - lower + 1e-9).sum() / y.numel()
        y, cb, cr = (self.decoder(latent / 16) + 0.5).split([4, 1, 1], dim=1)
        planes = zip((F.pixel_shuffle(y, 2), cb, cr), video.planes, strict=True)
        return video.with_planes(*[plane.reshape(like.shape) for plane, like in planes]), rate

    def training_step(self, batch):
        decoded, rate = self(batch[1])
        terms = self.loss.terms(decoded, batch[1]) | {"bits_a_pixel": rate}
        self.log_dict({f"train/{name}": value for name, value in terms.items()}, batch_size=len(decoded.y))
        return terms["total"] + RATE_WEIGHT * rate

    def validation_step(self, batch):
        decoded, rate = self(batch[1])
        self.log("val/bits_a_pixel", rate, batch_size=len(decoded.y))
        return {"output": decoded, "target": batch[1]}

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 2e-3)


def main(command_line=None):
    options = footage.arguments(__doc__, "mc-ssim").parse_args(command_line)
    pl.seed_everything(0)
    sources = (
        options.train or footage.bundled("bikes"),
        options.validate or footage.bundled("carphone_pristine"),
    )
    model = Codec(torchvqa.WeightedLoss({options.loss: 1, "mse": 100}))
    return footage.fit(model, *[(source, source) for source in sources], options)


if __name__ == "__main__":
    main()
