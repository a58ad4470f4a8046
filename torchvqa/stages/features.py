"""The feature maps of a frozen network."""

import copy
import os
from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Tensor, nn

from torchvqa.assets.weights import find_weights, read_tensors, real_tensors
from torchvqa.core import options
from torchvqa.core.clip import Clip, Frames, as_clip
from torchvqa.core.errors import OptionError, WeightsError
from torchvqa.core.tensors import full_precision
from torchvqa.ops.maths import channels_last
from torchvqa.ops.memo import remembered
from torchvqa.stages.base import Stage
from torchvqa.stages.stacks import plain_stack

_IMAGENET_MEAN, _IMAGENET_DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
_RESNET_BLOCKS = [f"layer{layer}.{block}" for layer in (1, 2, 3, 4) for block in (0, 1)]
# The ReLU after each convolution, in torchvision's naming, and the smallest input.
_VGG16_RELUS = (1, 3, 6, 8, 11, 13, 15, 18, 20, 22, 25, 27, 29)
_VGG19_RELUS = (1, 3, 6, 8, 11, 13, 15, 17, 20, 22, 24, 26, 29, 31, 33, 35)
BACKBONES = {
    "alexnet": ([f"features.{index}" for index in (1, 4, 7, 9, 11)], 31),
    "vgg16": ([f"features.{index}" for index in _VGG16_RELUS], 16),
    "vgg19": ([f"features.{index}" for index in _VGG19_RELUS], 16),
    "resnet18": (
        ["relu", *[f"{block}.{relu}" for block in _RESNET_BLOCKS for relu in ("relu", "relu_1")]],
        1,
    ),
}


class Features(Stage):
    """A list of feature maps (N, T, C, h, w), one for each layer, of frames normalised as for ImageNet.

    The network is frozen, always in eval mode and never in half precision. It is no submodule, so it is in
    no checkpoint. A named one loads on first use.

    Args:
        backbone: 'alexnet', 'vgg16', 'vgg19', 'resnet18', or a module that `torch.fx` traces (copied).
        layers: the names of the layers; by default the ReLU after each convolution of a named backbone.
        weights: a safetensors or `.pth` file for a named backbone, or a folder that holds it.
        input_size: frames are resized to this square; None keeps their own size.
    """

    pools_energy = False

    def __init__(
        self,
        backbone: str | nn.Module = "alexnet",
        layers: Sequence[str] | str | None = None,
        weights: str | os.PathLike[str] | None = None,
        input_size: int | None = 224,
    ) -> None:
        super().__init__()
        names = layers.split("/") if isinstance(layers, str) else layers
        if isinstance(backbone, nn.Module):
            if not names or weights is not None:
                raise OptionError("with your own backbone, name its layers and load its weights yourself")
            self.layers, smallest = tuple(names), 1
            self._own = [_extractor(copy.deepcopy(backbone), self.layers)]
        else:
            default, smallest = BACKBONES[options.one_of("backbone", backbone, BACKBONES)]
            self.layers, self._own = tuple(names or default), []
        self.input_size = None if input_size is None else options.integer("input_size", input_size, smallest)
        self.min_size = smallest if input_size is None else 1
        self._identity = id(backbone) if self._own else None
        self.settings = {
            "backbone": backbone if isinstance(backbone, str) else type(backbone).__name__,
            "layers": "/".join(self.layers) if names else None,
            "weights": None if weights is None else os.fspath(weights),
            "input_size": self.input_size,
        }

    @property
    def key(self) -> tuple[object, ...]:
        return ("features", self._identity, self.pools_energy, *self.settings.values())

    def size_of(self, clip: Clip) -> tuple[int, int]:
        """The (height, width) that the network sees."""
        return (self.input_size, self.input_size) if self.input_size else (clip.height, clip.width)

    def seen(self, clip: Clip) -> Tensor:
        """The RGB frames that the network gets."""
        return clip.resized_rgb(self.size_of(clip))

    def forward(self, frames: Frames | Clip) -> list[Tensor]:
        clip = as_clip(frames)
        with full_precision(clip.device):
            return clip.shared(self.key, lambda: self._extract(clip))

    def _extract(self, clip: Clip) -> list[Tensor]:
        rgb = self.seen(clip).flatten(0, 1)
        offset, gain = remembered(_normalisation, rgb.device, rgb.dtype)
        if self._own:
            network = self._own[0] if torch.compiler.is_compiling() else self._moved(rgb.device, rgb.dtype)
        else:
            source = self.settings["backbone"], self.layers, self.settings["weights"], self.pools_energy
            network = remembered(_pretrained, *source, rgb.device, rgb.dtype)
        maps = network(channels_last(torch.addcmul(offset, rgb, gain)))
        if any(maps[layer].dim() != 4 for layer in self.layers):
            raise OptionError("each layer must give feature maps (N, C, h, w); name convolutional layers")
        return [maps[layer].unflatten(0, (clip.batch, clip.frames)) for layer in self.layers]

    def _moved(self, device: torch.device, dtype: torch.dtype) -> nn.Module:
        with torch.inference_mode(False):
            return self._own[0].to(device, dtype)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """torch's only hook on `.to()`. The backbone is no submodule, to keep it out of checkpoints."""
        if self._own:
            probe = fn(next(self._own[0].parameters(), torch.empty(0)).new_empty(0))
            self._moved(probe.device, torch.float64 if probe.dtype == torch.float64 else torch.float32)
        return super()._apply(fn, recurse)


def _extractor(network: nn.Module, layers: tuple[str, ...]) -> nn.Module:
    """`network` up to the last of `layers`, giving them all."""
    from torchvision.models.feature_extraction import create_feature_extractor

    for module in network.modules():
        if isinstance(module, nn.ReLU):
            module.inplace = False  # it would overwrite the layer before
    try:
        return create_feature_extractor(network.eval(), list(layers)).eval().requires_grad_(False)
    except (ValueError, TypeError, RuntimeError) as error:
        raise OptionError(
            f"cannot take the layers {', '.join(layers)}: {str(error).splitlines()[0]}"
        ) from None


def _torchvisions(backbone: str) -> nn.Module:
    from torchvision.models import get_model

    return get_model(backbone)


def _normalisation(device: torch.device, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """An offset and a gain for each channel."""
    statistics = torch.tensor([_IMAGENET_MEAN, _IMAGENET_DEVIATION], dtype=dtype, device="cpu").to(device)
    mean, deviation = statistics.view(2, 3, 1, 1).unbind()
    return -mean / deviation, 1 / deviation


def _pretrained(
    backbone: str,
    layers: tuple[str, ...],
    weights: str | None,
    pools_energy: bool,
    device: torch.device,
    dtype: torch.dtype,
) -> nn.Module:
    path = find_weights(backbone, weights)
    with real_tensors():
        with torch.device("meta"):  # there are never random weights to score with
            network = plain_stack(backbone, layers, pools_energy) or _extractor(
                _torchvisions(backbone), layers
            )
        tensors = read_tensors(path)
    for name, blank in network.state_dict().items():
        if name.endswith("num_batches_tracked"):
            continue
        if name not in tensors or tensors[name].shape != blank.shape:
            raise WeightsError(
                f"{path}: has no {name} of shape {tuple(blank.shape)}, as torchvision's {backbone} does"
            )
        tensor = tensors[name].to(device, dtype)
        owner, _, attribute = name.rpartition(".")
        module = network.get_submodule(owner)
        delattr(module, attribute)
        module.register_buffer(
            attribute, tensor.contiguous(memory_format=torch.channels_last) if tensor.dim() == 4 else tensor
        )
    return network
