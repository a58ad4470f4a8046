"""Per-pixel formulas."""

from torchvqa.backends.formulas import (
    LOG2_E,
    Several,
    Values,
    at_least,
    at_most,
    exp2,
    log2,
    maximum,
    minimum,
    root,
    square,
    where,
)
from torchvqa.ops.window.definition import WindowFormula

EYE_NOISE = 2.0  # VIF's variance of the eye's own noise
LEAST_NOISE = 1e-10  # libvmaf's
FLAT_PENALTY = EYE_NOISE**2 / 255**2  # for each unit of variance that a flat region gains
ONE_DEGREE = 0.017455064928217585  # its tangent
MASKING_SHARE = 1 / 30  # of the detail added around a sample, in which the sample counts twice
MASKING_K1, MASKING_K2 = 0.0153, 392.5  # Daly 1993
LEAST_COEFFICIENT = 1e-12  # keeps a logarithm finite
RIDGE = 1e-6  # keeps a fit defined when its points lie on a line
CODES = 255.0  # of 8 bits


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
    return (
        where(is_inverted, masking, power) / where(is_inverted, power, masking),
        (floored + EYE_NOISE) * (1 / EYE_NOISE),
        flat,
    )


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
    return (
        by_variance * signal * -2 - by_shared * error,
        by_error * error * -2 - by_shared * signal,
        by_variance,
        by_shared,
        by_error,
    )


def change_signals(x: Values, y: Values) -> Several:
    return (x - y,)


def change_moments(difference: Values) -> Several:
    return (difference,)


def change_terms(means: Several, _p: float, _q: float) -> Several:
    """The size of the blurred difference, and that difference."""
    return abs(means[0]), means[0]


def light_signals(x: Values, y: Values) -> Several:
    return (x,)


def light_moments(luma: Values) -> Several:
    return (luma,)


def light_terms(means: Several, black: float, grey: float) -> Several:
    """A weight that is 0 up to a mean luma of `black` and rises to 1 at `grey`; and that mean."""
    return at_most(at_least((means[0] - black) / (grey - black), 0.0), 1.0), means[0]


def detail_gain(distorted: Several, reference: Several, gain_limit: float) -> Values:
    """`gain_limit` where ADM's first two details point the same way, and so were enhanced; else 1."""
    along = reference[0] * distorted[0] + reference[1] * distorted[1]
    enhanced = abs(reference[0] * distorted[1] - reference[1] * distorted[0]) <= along * ONE_DEGREE
    return where(enhanced, along * 0 + gain_limit, 1.0)  # of the details' own precision


def restored_details(distorted: Several, reference: Several, gain_limit: float) -> Several:
    """The three distorted details, each held between zero and the reference's times `detail_gain`."""
    gain = detail_gain(distorted, reference, gain_limit)
    return (
        held_within(distorted[0], reference[0] * gain),
        held_within(distorted[1], reference[1] * gain),
        held_within(distorted[2], reference[2] * gain),
    )


def held_within(value: Values, limit: Values) -> Values:
    """`value`, held between zero and a `limit` of either sign."""
    return minimum(maximum(value, at_most(limit, 0)), at_least(limit, 0))


def held_slopes(value: Values, limit: Values) -> Several:
    """Of `held_within`, by each of the two. They share a tie, as in torch."""
    floor, ceiling = at_most(limit, 0), at_least(limit, 0)
    raised = maximum(value, floor)
    is_above = where(floor < value, 1.0, where(floor == value, 0.5, 0.0))
    is_below = where(raised < ceiling, 1.0, where(raised == ceiling, 0.5, 0.0))
    return is_above * is_below, where(limit <= 0, is_below - is_above * is_below, 0.0) + where(
        limit < 0, 0.0, 1 - is_below
    )


def weighted_change(change: Values, missed: Values, tolerance: float) -> Values:
    """In 8-bit codes, times exp(−(missed / tolerance)²). The first two are in 0–1, and the last in codes."""
    return change * CODES * exp2(square(missed * CODES / tolerance) * -LOG2_E)


def wavelet_bands(v: Several, taps: Several) -> Several:
    """The 9/7 wavelet's low-pass value at the middle of nine samples, and its detail at the next."""
    low = v[4] * taps[0] + (v[3] + v[5]) * taps[1] + (v[2] + v[6]) * taps[2] + (v[1] + v[7]) * taps[3]
    high = v[5] * taps[5] + (v[4] + v[6]) * taps[6] + (v[3] + v[7]) * taps[7] + (v[2] + v[8]) * taps[8]
    return low + (v[0] + v[8]) * taps[4], high


def masked_error(
    error: Values, x: Values, y: Values, x_slope: Values, y_slope: Values, gain: float
) -> Values:
    """The square of a band's error times its `gain`, over the larger threshold elevation of x and y.

    That is (1 + (k1 · (k2 · |c|)^slope)⁴)^¼. It rises with the exponent, so one exponential serves both.
    """
    first = x_slope * log2(abs(x) * (gain * MASKING_K2) + LEAST_COEFFICIENT)
    second = y_slope * log2(abs(y) * (gain * MASKING_K2) + LEAST_COEFFICIENT)
    elevation = exp2(maximum(first, second) * 4) * (MASKING_K1 * MASKING_K1 * MASKING_K1 * MASKING_K1) + 1
    return square(error * gain) / root(elevation)


def tukey_weight(squared: Values, cutoff: Values) -> Values:
    """Of a squared residual."""
    return square(at_least(1 - squared / cutoff, 0.0))


def plane_slopes(moments: Several, along_x: Values, along_y: Values) -> Several:
    """Least squares about the centre, from the means of x², xy and y², and of the values times x and y."""
    xx, xy, yy = moments[0] + RIDGE, moments[1], moments[2] + RIDGE
    determinant = at_least(xx * yy - xy * xy, RIDGE * RIDGE)
    return (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant


def tube_step(
    tube: Several, newer: Values, older: Values, exists: Values, fast: float, slow: float, threshold: float
) -> Several:
    """Takes the sample `newer` into a tube that is walked back in time. Its oldest sample is its own `older`.

    The filter y += gain · (x − y) gives a sample its gain, times what the newer ones left. A tube holds the
    weighted sum, the sum of the weights, the largest step, the sign changes, and the last sign.
    """
    total, mass, largest, changes, sign = tube
    step = newer - older
    direction = where(threshold < step, 1.0, 0.0) - where(step < -threshold, 1.0, 0.0)
    weight = where(direction == 0, exists * slow, exists * fast) * (1 - mass)
    return (
        total + weight * newer,
        mass + weight,
        maximum(largest, step * direction),
        changes + where(direction * sign < 0, 1.0, 0.0),
        where(direction == 0, sign, direction),
    )


def next_velocity(volume: Values, velocity: Values, pulls: Several, settings: Several) -> Values:
    """A saliency volume is pulled by its start, its 3×3×3 sum and the other scales' sum."""
    start, box, scales = pulls
    data, smoothness, share, size, momentum = settings
    others = (box - volume) * (1 / 26) + scales * share
    return velocity * momentum - ((volume - start) * data + (volume * 2 - others) * smoothness) * (size * 2)


def commonest(a: Values, b: Values, c: Values) -> Values:
    """The value that repeats, or else the least."""
    return where(b == c, b, where(a == b, a, where(a == c, a, minimum(a, minimum(b, c)))))


def code_of(marked: Values) -> Values:
    """Of CAMBI's marked codes."""
    return maximum(marked, -1 - marked)


SSIM = WindowFormula("ssim", False, ssim_signals, ssim_moments, 4, ssim_terms, ssim_slopes)


VIF = WindowFormula("vif", True, vif_signals, vif_moments, 5, vif_terms, vif_slopes, ratios=vif_ratios)


CHANGE = WindowFormula("change", True, change_signals, change_moments, 1, change_terms)


LIGHT = WindowFormula("light", False, light_signals, light_moments, 1, light_terms, reads_both=False)
