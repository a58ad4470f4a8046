"""Structural similarity (Wang, Bovik, Sheikh and Simoncelli 2004) of planes in 0–1."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.examples import TO_UNIT, Draw
from torchvqa.backends.formulas import Several, Values, square
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import UNSCALED, Scale, Scales, Taps, scale_codes, scaled_pair
from torchvqa.ops.filters import blur, gaussian_taps
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.window.definition import WindowFormula, windowed


def ssim_signals(x: Values, y: Values) -> Several:
    """The sum about mid grey and the difference, so that rounding scales with the distortion."""
    return x + y - 1, x - y


def ssim_moments(total: Values, difference: Values) -> Several:
    return total, difference, square(total), square(difference)


def similarity(common: Values, differing: Values) -> Values:
    """(2xy + C) / (x² + y² + C), from (x + y)² + 2C and (x − y)². It is exactly 1 for x = y, on a GPU too."""
    return 1 - 2 * differing / (common + differing)


def ssim_parts(means: Several, c1: float, c2: float) -> Several:
    """What `similarity` takes for the luminance, and for the contrast-structure factor."""
    total, difference, total_squared, difference_squared = means
    bias = square(difference)
    return square(total + 1) + 2 * c1, bias, total_squared - square(total) + 2 * c2, difference_squared - bias


def ssim_terms(means: Several, c1: float, c2: float) -> Several:
    """SSIM and its contrast-structure factor (Wang, Bovik, Sheikh and Simoncelli 2004, equation 13)."""
    brightness, bias, contrast, error = ssim_parts(means, c1, c2)
    structure = similarity(contrast, error)
    return similarity(brightness, bias) * structure, structure


def ssim_slopes(means: Several, by_ssim: Values, by_structure: Values, c1: float, c2: float) -> Several:
    brightness, bias, contrast, error = ssim_parts(means, c1, c2)
    per_light, per_variance = 1 / (brightness + bias), 1 / (contrast + error)
    of_light = by_ssim * (contrast - error) * per_variance * per_light * per_light * 2
    of_variance = (by_ssim * (brightness - bias) * per_light + by_structure) * per_variance * per_variance * 2
    by_contrast, by_error = of_variance * error, -of_variance * contrast
    by_total = (of_light * bias * (means[0] + 1) - by_contrast * means[0]) * 2
    by_difference = (of_light * brightness + by_error) * means[1] * -2
    return by_total, by_difference, by_contrast, 0.0, by_error


SSIM = WindowFormula("ssim", False, ssim_signals, ssim_moments, 4, ssim_terms, ssim_slopes)
PADDED_SSIM = SSIM._replace(name="padded_ssim", is_padded=True)


def _maps(x: Tensor, y: Tensor, scales: Scales, taps: Taps, c1: float, c2: float) -> tuple[Tensor, Tensor]:

    def terms(*pair: Tensor) -> tuple[Tensor, ...]:
        moments = ssim_moments(*ssim_signals(*pair))
        return ssim_terms(tuple(blur(moment, taps) for moment in moments), c1, c2)

    ssim, structure = windowed(terms, scaled_pair(x, y, scales), len(taps))
    return ssim, structure


_USUAL_TAPS = gaussian_taps(11, 1.5)


def _ssim_example(draw: Draw, taps: Taps = _USUAL_TAPS) -> tuple[Any, ...]:
    return *draw.pair(len(taps)), TO_UNIT, TO_UNIT, taps, 1e-4, 9e-4


def _example_of_both(draw: Draw, taps: Taps = _USUAL_TAPS) -> tuple[Any, ...]:
    return *_ssim_example(draw, taps), 1


@with_kernels(_example_of_both, samples=2, backward_on=EVERY_BACK_END, keeps_on=("cuda",))
def ssim_maps(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float, trained: int
) -> tuple[Tensor, Tensor]:
    """SSIM and its contrast-structure factor, for each window that fits in (..., H, W).

    `trained` is the one of the two that a kernel prepares a gradient for. It changes no result.
    """
    return _maps(x, y, (x_scale, y_scale), taps, c1, c2)


@with_kernels(_ssim_example, samples=2, backward_on=EVERY_BACK_END, keeps_on=("cuda",))
def ssim_map(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float
) -> Tensor:
    """The first of `ssim_maps`."""
    return _maps(x, y, (x_scale, y_scale), taps, c1, c2)[0]


@with_kernels(_example_of_both, samples=2, backward_on=EVERY_BACK_END, keeps_on=("cuda",))
def ssim_means(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, c1: float, c2: float, trained: int
) -> tuple[Tensor, Tensor]:
    """The means of `ssim_maps`."""
    ssim, structure = _maps(x, y, (x_scale, y_scale), taps, c1, c2)
    return plane_mean(ssim), plane_mean(structure)


def zero_padded(samples: Tensor, scale: Scale, taps: Taps) -> Tensor:
    """Floats, with the border that gives each pixel a window."""
    return F.pad(scale_codes(samples, scale), (len(taps) // 2,) * 4)


def _padded_example(draw: Draw, taps: Taps = _USUAL_TAPS) -> tuple[Any, ...]:
    return *draw.pair(len(taps)), TO_UNIT[0], TO_UNIT[0], taps, 1e-4, 9e-4


@with_kernels(_padded_example, samples=2, backward_on=EVERY_BACK_END, keeps_on=("cuda",))
def padded_ssim_means(
    x: Tensor, y: Tensor, x_peak: float, y_peak: float, taps: Taps, c1: float, c2: float
) -> tuple[Tensor, Tensor]:
    """`ssim_means` of the `zero_padded` samples over their peaks, for an odd number of taps."""
    x, y = zero_padded(x, (x_peak, 0), taps), zero_padded(y, (y_peak, 0), taps)
    ssim, structure = _maps(x, y, (UNSCALED, UNSCALED), taps, c1, c2)
    return plane_mean(ssim), plane_mean(structure)
