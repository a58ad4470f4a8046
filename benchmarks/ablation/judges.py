"""The measures of a trained network's output."""

import functools
import itertools
import math

import numpy as np
import pytorch_msssim
import torch
from skimage.registration import optical_flow_ilk
from skimage.transform import warp

import torchvqa
from tests.oracles.networks import trained_vgg


@functools.cache
def _places_before(original):
    frames = original.y[0].numpy()
    grid = np.indices(frames.shape[1:])
    return [grid + optical_flow_ilk(now, before) for before, now in itertools.pairwise(frames)]


def flicker_along_flow(output, original):
    """The mean change of each pixel's error along scikit-image's optical flow, in codes."""
    errors = 255 * (output.y - original.y)[0].numpy()
    steps = zip(errors, errors[1:], _places_before(original), strict=False)
    return np.mean([np.abs(now - warp(before, places, mode="edge")).mean() for before, now, places in steps])


def perceptual(output, original):
    """DISTS takes every tenth frame, for its cost."""
    x, y = (each.to_rgb().clamp(0, 1) for each in (output, original))
    return {
        "LPIPS": torchvqa.LPIPS()(x, y).item(),
        "DISTS": torchvqa.DISTS(weights=trained_vgg())(x[:, ::10], y[:, ::10]).item(),
        "VMAF NEG": torchvqa.VMAF(model="neg")(output, original).item(),
    }


@torch.no_grad()
def of_clip(output, original):
    return {
        "PSNR": torchvqa.PSNR()(output, original).item(),
        "flicker along flow": float(flicker_along_flow(output, original)),
        "SSIMULACRA2": torchvqa.SSIMULACRA2()(output, original).item(),
        "ColorVideoVDP": torchvqa.CVVDP(display="standard_fhd")(output, original).item(),
    } | perceptual(output, original)


@torch.no_grad()
def of_still(output, original):
    """PSNR and MS-SSIM are of RGB and in dB, as papers on learned codecs give them."""
    x, y = (each.to_rgb()[0].clamp(0, 1) for each in (output, original))
    return {
        "PSNR": torchvqa.PSNR()(x, y).item(),
        "MS-SSIM": -10 * math.log10(1 - pytorch_msssim.ms_ssim(x, y, data_range=1).item()),
    } | perceptual(output, original)
