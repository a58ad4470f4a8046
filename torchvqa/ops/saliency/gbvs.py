"""The feature maps of graph-based visual saliency (Harel, Koch and Perona 2006), as in Harel's toolbox."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.formulas import Several, Values, maximum
from torchvqa.ops.colour import mixture_signals, rise
from torchvqa.ops.memo import remembered
from torchvqa.ops.neighbourhoods.definition import PixelFormula, declared

BINOMIAL = tuple(tap / 32 for tap in (1, 5, 10, 10, 5, 1))  # halves a level
_CODES = (0, 32, 64, 96, 128, 160, 192, 224, 255)
_LINEAR_LIGHT = (  # of red, green and blue at those codes
    (0.025, 0.029, 0.057, 0.139, 0.294, 0.493, 0.654, 0.794, 1.0),
    (0.008, 0.012, 0.044, 0.135, 0.300, 0.501, 0.665, 0.802, 1.0),
    (0.042, 0.047, 0.084, 0.178, 0.345, 0.529, 0.677, 0.817, 1.0),
)
# Derrington, Krauskopf and Lennie's axes. The first one's offset is lost in scaling, and left out.
_DKL = ((0.41345, 1.34250, 0.26043), (0.63344, -0.37024, -0.26560), (-0.17077, -0.52777, 0.69564))
# The constants of the pixel formula 'opponents'.
OPPONENTS = tuple(value for axis in _DKL for value in (*axis, 0.0)) + tuple(
    (curve[at + 1] - curve[at]) * 255 / (_CODES[at + 1] - _CODES[at])
    for curve in _LINEAR_LIGHT
    for at in range(8)
)


class Gabor(NamedTuple):
    """Filters at evenly spaced angles, with a frequency in radians a pixel and deviations in pixels."""

    angles: int
    frequency: float
    width: float
    length: float
    reach: int


def orientation_maps(intensity: Tensor, gabor: Gabor) -> Tensor:
    """(B, h, w) to the Gabor energy at each angle, (B, angles, h, w)."""
    (height, width), reach = intensity.shape[1:], gabor.reach
    # On its side, a wide frame has short rows, and transforms down long columns of those are the faster.
    padded = F.pad(intensity.mT.unsqueeze(1) - 0.5, (reach,) * 4, "replicate")
    # One complex filter holds an even and an odd one.
    size = _quick_length(padded.shape[2]), _quick_length(padded.shape[3])
    spectra = remembered(_gabor_spectra, tuple(gabor), size, intensity.device, intensity.dtype)
    responses = torch.view_as_real(torch.fft.ifft2(torch.fft.fft2(padded, size) * spectra, norm="forward"))
    even, odd = responses.narrow(2, 2 * reach, width).narrow(3, 2 * reach, height).abs().unbind(-1)
    return fade(even + odd, reach).mT


def _quick_length(least: int) -> int:
    """A length with small prime factors only, at which a Fourier transform is fast."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 45, 75))


def _gabor_spectra(
    settings: tuple[int, float, float, float, int],
    size: tuple[int, int],
    device: torch.device,
    dtype: torch.dtype,
) -> Tensor:
    gabor = Gabor(*settings)
    x = torch.arange(-gabor.reach, gabor.reach + 1, device=device, dtype=dtype)
    angle = torch.arange(gabor.angles, device=device, dtype=dtype).view(-1, 1, 1) * (math.pi / gabor.angles)
    y = x.unsqueeze(1)
    u, v = y * angle.cos() - x * angle.sin(), -y * angle.sin() - x * angle.cos()
    envelope = torch.exp(-((u / gabor.width).square() + (v / gabor.length).square()) / 2)
    kernels = torch.cat(
        [torch.cos(gabor.frequency * u) * envelope, -torch.sin(gabor.frequency * u) * envelope]
    )
    kernels = kernels - kernels.mean((1, 2), keepdim=True)
    kernels = kernels * kernels.square().sum((1, 2), keepdim=True).rsqrt()
    return torch.fft.fft2(torch.complex(*kernels.mT.chunk(2)), size, norm="forward")


def fade(maps: Tensor, border: int) -> Tensor:
    """Multiply the k-th row and column from each edge by k / (border + 1)."""
    return maps * remembered(_ramps, *maps.shape[-2:], border, maps.device, maps.dtype)


def _ramps(height: int, width: int, border: int, device: torch.device, dtype: torch.dtype) -> Tensor:
    rising = [
        (torch.arange(1, side + 1, device=device, dtype=dtype) / (border + 1)).clamp(max=1)
        for side in (height, width)
    ]
    return torch.outer(*[ramp * ramp.flip(0) for ramp in rising])


KNOT, LAST_KNOT = 32 / 255, 224 / 255  # of the curves to linear light


def brightest_signals(cb: Values, cr: Values, unused: Values, k: Several) -> Several:
    """How far the largest of R, G and B lies above the luma. `k` is as for `mixture`."""
    return (maximum(maximum(cr * k[2], cb * k[5] + cr * k[6]), cb * k[9]),)


def opponents_signals(red: Values, green: Values, blue: Values, k: Several) -> Several:
    """`mixture` in linear light. After its matrix come eight slopes for each channel."""
    return mixture_signals(linear_light(red, k, 12), linear_light(green, k, 20), linear_light(blue, k, 28), k)


def linear_light(value: Values, k: Several, at: int) -> Values:
    return (
        rise(value, 0.0, KNOT) * k[at]
        + rise(value, KNOT, KNOT) * k[at + 1]
        + rise(value, 2 * KNOT, KNOT) * k[at + 2]
        + rise(value, 3 * KNOT, KNOT) * k[at + 3]
        + rise(value, 4 * KNOT, KNOT) * k[at + 4]
        + rise(value, 5 * KNOT, KNOT) * k[at + 5]
        + rise(value, 6 * KNOT, KNOT) * k[at + 6]
        + rise(value, LAST_KNOT, 1 - LAST_KNOT) * k[at + 7]
    )


def movement_signals(now: Values, before: Values, unused: Values, k: Several) -> Several:
    return now, before


def movement_terms(near: Several, k: Several) -> Several:
    """Flicker, and Reichardt's motion at 0°, 45°, 90° and 135°."""
    now, before = near[4]
    return (
        abs(now - before),
        abs(now * near[5][1] - before * near[5][0]),
        abs(now * near[2][1] - before * near[2][0]),
        abs(now * near[1][1] - before * near[1][0]),
        abs(now * near[0][1] - before * near[0][0]),
    )


BRIGHTEST = declared(PixelFormula("brightest", 2, brightest_signals, 1))
IN_LINEAR_LIGHT = declared(PixelFormula("opponents", 3, opponents_signals, 3))
MOVEMENT = declared(PixelFormula("movement", 2, movement_signals, 2, movement_terms, 5))
