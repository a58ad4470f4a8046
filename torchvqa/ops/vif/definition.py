"""Visual information fidelity in the pixel domain, as libvmaf computes it."""

from typing import Any

from torch import Tensor

from torchvqa.backends.back_ends import EVERY_BACK_END
from torchvqa.backends.examples import ABOUT_GREY, Draw
from torchvqa.backends.formulas import LOG2_E, Several, Values, at_least, at_most, log2, square, where
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, Taps, scaled_pair
from torchvqa.ops.filters import blur, gaussian_taps
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.window.definition import WindowFormula, windowed

EYE_NOISE = 2.0  # VIF's variance of the eye's own noise
LEAST_NOISE = 1e-10  # libvmaf's
FLAT_PENALTY = EYE_NOISE**2 / 255**2  # for each unit of variance that a flat region gains


def vif_signals(x: Values, y: Values) -> Several:
    """The reference and the error, so that rounding scales with the distortion."""
    return y, x - y


def vif_moments(signal: Values, error: Values) -> Several:
    return signal, error, square(signal), signal * error, square(error)


def vif_parts(means: Several) -> Several:
    """The reference's variance, the gain g less 1, the noise that g leaves, and the output's variance."""
    signal, error, signal_squared, product, error_squared = means
    variance = signal_squared - square(signal)
    shared, error_variance = product - signal * error, error_squared - square(error)
    excess = shared / at_least(variance, EYE_NOISE)
    return variance, excess, error_variance - excess * shared, variance + error_variance + 2 * shared


def vif_ratios(means: Several, least_gain: float, most_gain: float) -> Several:
    """The two ratios under the logarithms, and what a flat reference keeps instead by libvmaf's rule.

    A `least_gain` below zero gives a loss a slope where the output is unrelated or inverted.
    """
    variance, excess, noise, output_variance = vif_parts(means)
    gain, floored = at_most(at_least(excess + 1, least_gain), most_gain), at_least(variance, EYE_NOISE)
    masking, is_flat = at_least(noise, LEAST_NOISE) + EYE_NOISE, variance < EYE_NOISE
    power = where(is_flat, 0.0, square(gain) * floored) + masking
    flat = where(is_flat, 1 - at_least(output_variance, 0) * FLAT_PENALTY, 0.0)
    is_inverted = gain < 0
    kept = where(is_inverted, masking, power) / where(is_inverted, power, masking)
    return kept, (floored + EYE_NOISE) * (1 / EYE_NOISE), flat


def vif_terms(means: Several, least_gain: float, most_gain: float) -> Several:
    """The information that is kept and that is offered."""
    kept, offered, flat = vif_ratios(means, least_gain, most_gain)
    return log2(kept) + flat, log2(offered)


def vif_slopes(
    means: Several, by_kept: Values, by_offered: Values, least_gain: float, most_gain: float
) -> Several:
    variance, excess, noise, output_variance = vif_parts(means)
    gain, floored = at_most(at_least(excess + 1, least_gain), most_gain), at_least(variance, EYE_NOISE)
    masking, power = at_least(noise, LEAST_NOISE) + EYE_NOISE, square(gain) * floored
    by_power = where(gain < 0, -by_kept, by_kept) * LOG2_E / (power + masking)
    by_noise = where(noise < LEAST_NOISE, 0, -by_power * power / masking)
    by_gain = where(gain == excess + 1, by_power * gain * 2, 0)  # times the variance
    by_variance = by_power * square(gain) + (by_noise * excess - by_gain) * excess

    is_flat, by_flat = variance < EYE_NOISE, where(output_variance < 0, 0, by_kept * -FLAT_PENALTY)
    by_variance = where(is_flat, by_flat, by_variance + by_offered * LOG2_E / (floored + EYE_NOISE))
    by_shared = where(is_flat, by_flat * 2, by_gain - by_noise * excess * 2)
    by_error = where(is_flat, by_flat, by_noise)
    signal, error = means[0], means[1]
    by_signal = by_variance * signal * -2 - by_shared * error
    return by_signal, by_error * error * -2 - by_shared * signal, by_variance, by_shared, by_error


VIF = WindowFormula("vif", True, vif_signals, vif_moments, 5, vif_terms, vif_slopes, vif_ratios, terms_of_x=1)


WINDOWS = tuple(gaussian_taps(size, size / 5) for size in (17, 9, 5, 3))  # fine to coarse


def _example(draw: Draw, taps: Taps = WINDOWS[0]) -> tuple[Any, ...]:
    return *draw.pair(len(taps)), ABOUT_GREY, ABOUT_GREY, taps, 0.0, 100.0


@with_kernels(_example, samples=2, backward_on=EVERY_BACK_END, keeps_on=("cuda",))
def vif_means(
    x: Tensor, y: Tensor, x_scale: Scale, y_scale: Scale, taps: Taps, least_gain: float, most_gain: float
) -> tuple[Tensor, Tensor]:
    """For each plane of (..., H, W), the mean information that the distorted x keeps, and that y offers."""

    def terms(*signals: Tensor) -> tuple[Tensor, ...]:
        means = tuple(blur(moment, taps) for moment in vif_moments(*signals))
        return vif_terms(means, least_gain, most_gain)

    padded = scaled_pair(mirror_pad(x, len(taps) // 2), mirror_pad(y, len(taps) // 2), (x_scale, y_scale))
    kept, offered = windowed(terms, vif_signals(*padded), len(taps))
    return plane_mean(kept), plane_mean(offered)
