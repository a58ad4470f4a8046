"""The convolutions of AlexNet and VGG under torchvision's names. Importing torchvision takes two seconds."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torchvqa.ops.maths import constant

Convolution = tuple[int, int, int, int]  # channels, size, stride and padding
Pooling = tuple[int, int]  # size and stride
_HANN, _LEAST_ENERGY = (0.25, 0.5, 0.25), 1e-12


def _vgg(depth: int) -> list[Convolution | Pooling]:
    blocks = zip((64, 128, 256, 512, 512), (2, 2, depth, depth, depth), strict=True)
    layers: list[Convolution | Pooling] = []
    for channels, count in blocks:
        layers += [(channels, 3, 1, 1)] * count
        layers.append((2, 2))
    return layers


_LAYERS: dict[str, list[Convolution | Pooling]] = {
    "alexnet": [
        (64, 11, 4, 2),
        (3, 2),
        (192, 5, 1, 2),
        (3, 2),
        (384, 3, 1, 1),
        *[(256, 3, 1, 1)] * 2,
        (3, 2),
    ],
    "vgg16": _vgg(3),
    "vgg19": _vgg(4),
}


class EnergyPooling(nn.Module):
    """The root of the blurred square at every other position, which does not alias (Ding et al. 2020)."""

    def forward(self, maps: Tensor) -> Tensor:
        taps, channels = constant(_HANN, maps), maps.shape[1]
        window = torch.outer(taps, taps).repeat(channels, 1, 1, 1)
        return (F.conv2d(maps.square(), window, stride=2, padding=1, groups=channels) + _LEAST_ENERGY).sqrt()


class Stack(nn.Module):
    """Gives the maps of `layers` by name."""

    def __init__(self, features: list[nn.Module], layers: tuple[str, ...]) -> None:
        super().__init__()
        self.features, self.layers = nn.ModuleList(features), layers

    def forward(self, images: Tensor) -> dict[str, Tensor]:
        maps = {}
        for index, layer in enumerate(self.features):
            images = layer(images)
            if f"features.{index}" in self.layers:
                maps[f"features.{index}"] = images
        return maps


def plain_stack(backbone: str, layers: tuple[str, ...], pools_energy: bool = False) -> Stack | None:
    """The backbone up to the last of `layers`; None unless they all lie in such a stack."""
    features: list[nn.Module] = []
    channels = 3
    for layer in _LAYERS.get(backbone, ()):
        if len(layer) == 2:
            features.append(EnergyPooling() if pools_energy else nn.MaxPool2d(*layer))
        else:
            rectifier = nn.ReLU(inplace=f"features.{len(features)}" not in layers)
            features, channels = [*features, nn.Conv2d(channels, *layer), rectifier], layer[0]
    names = [f"features.{index}" for index in range(len(features))]
    return Stack(features[: max(map(names.index, layers)) + 1], layers) if set(layers) <= set(names) else None
