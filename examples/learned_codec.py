"""Trains a small intra codec in 4:2:0, on a rate term plus a perceptual loss."""

import pytorch_lightning as pl
import torch
import torch.nn.functional as F
from torch import nn

from examples import footage
from torchvqa.training import Augment

RATE_WEIGHT = 0.2  # for each bit a pixel


class Normalisation(nn.Module):
    """Divides each channel by the activity of all, or multiplies to undo that (Ballé et al. 2016)."""

    def __init__(self, width, inverse=False):
        super().__init__()
        self.mixture, self.inverse = nn.Parameter(0.1 * torch.eye(width)[..., None, None] + 1e-3), inverse

    def forward(self, values):
        activity = 1 + F.conv2d(values.abs(), self.mixture.abs())
        return values * activity if self.inverse else values / activity


class Prior(nn.Module):
    """A latent's bits, under a logistic law that follows the four neighbours decoded before each place."""

    def __init__(self, channels):
        super().__init__()
        self.context = nn.Conv2d(channels, channels, 3, padding=1)
        self.mean, self.spread = nn.Conv2d(channels, channels, 1), nn.Conv2d(channels, channels, 1)
        self.log_scale = nn.Parameter(torch.zeros(channels, 1, 1))
        self.register_buffer("is_decoded", (torch.arange(9) < 4).view(3, 3), persistent=False)
        for layer in (self.mean, self.spread):
            nn.init.zeros_(layer.weight)

    def forward(self, latent):
        near = F.conv2d(latent, self.context.weight * self.is_decoded, self.context.bias, padding=1)
        scale = 0.05 + (self.spread(near.abs().log1p()) + 5 * self.log_scale).float().exp()
        distance = (latent - self.mean(near)).float().abs()
        upper, lower = (torch.sigmoid((edge - distance) / scale) for edge in (0.5, -0.5))
        return -torch.log2(upper - lower + 1e-9).sum()


class Network(nn.Module):
    """An autoencoder. Noise stands in for rounding in training, and the rate is the prior's estimate."""

    def __init__(self, width=48, channels=32):
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Conv2d(6, width, 4, 2, 1), Normalisation(width), nn.Conv2d(width, channels, 4, 2, 1)
        )
        self.decoder = nn.Sequential(
            nn.ConvTranspose2d(channels, width, 4, 2, 1),
            Normalisation(width, True),
            nn.ConvTranspose2d(width, 6, 4, 2, 1),
        )
        self.log_gain, self.prior = nn.Parameter(torch.zeros(channels, 1, 1)), Prior(channels)

    def forward(self, video):
        """The decoded video, and its bits a pixel."""
        y, cb, cr = (plane.flatten(0, 1).unsqueeze(1) for plane in video.planes)
        samples = 4 * (torch.cat([F.pixel_unshuffle(y, 2), cb, cr], dim=1) - 0.5)
        gain = 4 * (5 * self.log_gain).exp()
        latent = gain * self.encoder(samples.contiguous(memory_format=torch.channels_last))
        latent = latent + torch.rand_like(latent) - 0.5 if self.training else latent.round()
        rate = self.prior(latent) / y.numel()
        y, cb, cr = (self.decoder(latent / gain) / 4 + 0.5).split([4, 1, 1], dim=1)
        planes = zip((F.pixel_shuffle(y, 2), cb, cr), video.planes, strict=True)
        return video.with_planes(*[plane.reshape(like.shape) for plane, like in planes]), rate


class Codec(pl.LightningModule):
    def __init__(self, loss):
        super().__init__()
        self.network, self.loss = Network(), loss
        self.augment = Augment(crop=48, brightness=0.1, contrast=0.2, saturation=0.3, hue=0.5)

    def training_step(self, batch):
        original = self.augment(*batch).reference
        decoded, rate = self.network(original)
        terms = self.loss.terms(decoded, original) | {"bits_a_pixel": rate}
        self.log_dict({f"train/{name}": value for name, value in terms.items()}, batch_size=len(decoded.y))
        return terms["total"] + RATE_WEIGHT * rate

    def validation_step(self, batch):
        decoded, rate = self.network(batch[1])
        self.log("val/bits_a_pixel", rate, batch_size=len(decoded.y))
        return {"output": decoded, "target": batch[1]}

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 2e-3)


def main(command_line=None):
    options = footage.arguments(__doc__, "codec").parse_args(command_line)
    pl.seed_everything(0)
    sources = (
        options.train or footage.bundled("bikes"),
        options.validate or footage.bundled("carphone_pristine"),
    )
    model = Codec(footage.loss(options.loss))
    return footage.fit(model, *[(source, source) for source in sources], options)


if __name__ == "__main__":
    main()
