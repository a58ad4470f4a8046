"""Trains a small network to remove H.264 artefacts from the luma."""

import tempfile
from pathlib import Path

import av
import pytorch_lightning as pl
import torch
from torch import nn

import torchvqa
from examples import footage


class Network(nn.Module):
    """Takes and gives a `Video`. It sees each frame with the one before, and starts as the identity."""

    def __init__(self, width=32):
        super().__init__()
        self.layers = nn.Sequential(
            nn.PixelUnshuffle(2),
            nn.Conv2d(8, width, 3, padding=1),
            nn.LeakyReLU(0.1),
            nn.Conv2d(width, width, 3, padding=1),
            nn.LeakyReLU(0.1),
            nn.Conv2d(width, 4, 3, padding=1),
            nn.PixelShuffle(2),
        )
        for parameter in self.layers[-2].parameters():
            nn.init.zeros_(parameter)

    def forward(self, video):
        luma = video.y
        frames = torch.stack([luma, torch.cat([luma[:, :1], luma[:, :-1]], dim=1)], dim=2).flatten(0, 1)
        detail = frames - nn.functional.avg_pool2d(frames, 5, 1, 2, count_include_pad=False)
        return video.with_planes(luma + self.layers(10 * detail).view_as(luma) / 10, video.cb, video.cr)


class Enhancer(pl.LightningModule):
    def __init__(self, loss):
        super().__init__()
        self.network, self.loss = Network(), loss

    def training_step(self, batch):
        encoded, original = batch
        terms = self.loss.terms(self.network(encoded), original)
        self.log_dict({f"train/{name}": value for name, value in terms.items()}, batch_size=len(encoded.y))
        return terms["total"]

    def validation_step(self, batch):
        return {"output": self.network(batch[0]), "target": batch[1]}

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 1e-3)


def encode(source, target, crf=36):
    """An H.264 copy of `source`."""
    with av.open(str(source)) as reader, av.open(str(target), "w") as writer:
        video = reader.streams.video[0]
        stream = writer.add_stream(
            "libx264",
            video.guessed_rate,
            {"crf": str(crf), "g": "25"},
            width=video.width,
            height=video.height,
        )
        for frame in reader.decode(video):
            frame.pict_type = 0  # the encoder's own choice
            writer.mux(stream.encode(frame))
        writer.mux(stream.encode(None))
    return target


def main(command_line=None):
    options = footage.arguments(__doc__, "tube-vqa:pixels_per_degree=20").parse_args(command_line)
    pl.seed_everything(0)
    sources = (
        options.train or footage.bundled("bikes"),
        options.validate or footage.bundled("carphone_pristine"),
    )
    model = Enhancer(torchvqa.WeightedLoss({options.loss: 1, "mse": 100}))
    with tempfile.TemporaryDirectory() as folder:
        pairs = [
            (encode(source, Path(folder, f"{number}.mp4")), source) for number, source in enumerate(sources)
        ]
        return footage.fit(model, *pairs, options)


if __name__ == "__main__":
    main()
