"""The authors' LPIPS and DISTS on backbones from our weights folder, and their files of weights."""

import importlib.metadata
import shutil
import warnings
from pathlib import Path
from unittest import mock

import torch
from safetensors.torch import save_file

from torchvqa.assets.weights import download_folder, local_file, manifest, read_tensors
from torchvqa.stages.stacks import plain_stack

_AUTHORS_FILES = {
    "lpips_alexnet": ("lpips", "lpips/weights/v0.1/alex.pth"),
    "lpips_vgg16": ("lpips", "lpips/weights/v0.1/vgg.pth"),
    "dists": ("dists-pytorch", "DISTS_pytorch/weights.pt"),
}


def cache_authors_weights():
    """Their packages hold the files that the manifest names, so no download is needed."""
    download_folder().mkdir(parents=True, exist_ok=True)
    for name, (package, file) in _AUTHORS_FILES.items():
        if local_file(entry := manifest()[name]) is None:
            shutil.copy(
                importlib.metadata.distribution(package).locate_file(file), download_folder() / entry.file
            )


def untrained_vgg(path):
    return untrained("vgg16", "features.29", path)


def untrained(backbone, last_layer, path):
    """A network with random weights that keep its maps' scale. The formulas do not depend on training."""
    with torch.device("meta"):
        shapes = plain_stack(backbone, (last_layer,)).state_dict()
    chance = torch.Generator().manual_seed(0)
    tensors = {
        name: torch.randn(each.shape, generator=chance)
        * ((2 / each[0].numel()) ** 0.5 if each.dim() > 1 else 0.1)
        for name, each in shapes.items()
    }
    save_file(tensors, path)
    return path


def trained_vgg():
    """torchvision's VGG-16 as timm publishes it, unless the machine has it already."""
    from huggingface_hub import hf_hub_download

    return local_file(manifest()["vgg16"]) or Path(hf_hub_download("timm/vgg16.tv_in1k", "model.safetensors"))


def authors(metric, backbone, weights):
    """Their module, as a function of two batches of RGB in 0–1."""
    import torchvision

    with torch.device("meta"):
        network = torchvision.models.get_model(backbone)
    tensors = {
        name: each for name, each in read_tensors(Path(weights)).items() if name.startswith("features.")
    }
    network.load_state_dict(tensors, strict=False, assign=True)
    with mock.patch.object(torchvision.models, backbone, return_value=network), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if metric == "lpips":
            import lpips

            module = lpips.LPIPS(net={"alexnet": "alex", "vgg16": "vgg"}[backbone], verbose=False)
            return lambda x, y: module.to(x.device)(x, y, normalize=True).flatten()
        import DISTS_pytorch

        module = DISTS_pytorch.DISTS()
    return lambda x, y: module.to(x.device)(x, y, require_grad=x.requires_grad).flatten()
