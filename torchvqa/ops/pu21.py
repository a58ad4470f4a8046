"""From a signal to light, and on to PU21 (Mantiuk and Azimi 2021), as a `PixelFormula` for each transfer."""

from torchvqa.backends.formulas import LOG2_E, Several, Values, at_least, at_most, exp2, log2, where
from torchvqa.ops.colour import mixture_signals, rise
from torchvqa.ops.light import GAMMA, PQ_C1, PQ_C2, PQ_C3, PQ_M1, PQ_M2
from torchvqa.ops.neighbourhoods.definition import PixelFormula, declared

HLG_A, HLG_B, HLG_C = 0.17883277, 0.28466892, 0.55991073  # ITU-R BT.2100
# PU21's "banding + glare" variant: p₁ to p₇, the cd/m² that it covers, and its value at about 100.
PU_1, PU_2, PU_3, PU_4 = 0.353487901, 0.3734658629, 8.277049286e-5, 0.9062562627
PU_5, PU_6, PU_7 = 0.09150303166, 0.9099517204, 596.3148142
PU_DARKEST, PU_BRIGHTEST, PU_RANGE = 0.005, 10000.0, 256.0

NO_SIGNAL, NO_PQ_LIGHT = 1e-12, 1e-5  # far too dark to count; they keep logarithms finite, and powers normal


def linear_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    """PU21 of the light, as for each transfer.

    The constants are the `mixture` that gives RGB, its shares in the luminance, the peak, and HLG's gamma.
    """
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(rgb[0], rgb[1], rgb[2], k) * k[15]),)


def sdr_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(sdr_light(rgb[0]), sdr_light(rgb[1]), sdr_light(rgb[2]), k) * k[15]),)


def pq_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    return (perceptual_units(luminance(pq_light(rgb[0]), pq_light(rgb[1]), pq_light(rgb[2]), k) * k[15]),)


def hlg_signals(a: Values, b: Values, c: Values, k: Several) -> Several:
    rgb = mixture_signals(a, b, c, k)
    scene = luminance(hlg_light(rgb[0]), hlg_light(rgb[1]), hlg_light(rgb[2]), k)
    return (perceptual_units(power(at_least(scene, NO_SIGNAL), k[16]) * k[15]),)


def luminance(red: Values, green: Values, blue: Values, k: Several) -> Values:
    return red * k[12] + green * k[13] + blue * k[14]


def sdr_light(signal: Values) -> Values:
    return power(at_most(at_least(signal, NO_SIGNAL), 1.0), GAMMA)


def pq_light(signal: Values) -> Values:
    rooted = power(at_most(at_least(signal, NO_SIGNAL), 1.0), 1 / PQ_M2)
    return power(at_least((rooted - PQ_C1) / (PQ_C2 - rooted * PQ_C3), NO_PQ_LIGHT), 1 / PQ_M1)


def hlg_light(signal: Values) -> Values:
    held = rise(signal, 0.0, 1.0)
    return where(
        held <= 0.5, held * held * (1 / 3), (exp2((held - HLG_C) * (LOG2_E / HLG_A)) + HLG_B) * (1 / 12)
    )


def perceptual_units(nits: Values) -> Values:
    """PU21, over its range."""
    raised = power(at_most(at_least(nits, PU_DARKEST), PU_BRIGHTEST), PU_4)
    return (power((raised * PU_2 + PU_1) / (raised * PU_3 + 1), PU_5) - PU_6) * (PU_7 / PU_RANGE)


def power(base: Values, exponent: Values) -> Values:
    return exp2(log2(base) * exponent)


_CURVES = {"sdr": sdr_signals, "pq": pq_signals, "hlg": hlg_signals, "linear": linear_signals}
OF_TRANSFER = {transfer: declared(PixelFormula(transfer, 3, curve, 1)) for transfer, curve in _CURVES.items()}
