"""Constants of light, and displays' curves for tables. `pu21` has the curves for frames."""

from typing import Any

from numpy.typing import NDArray

# SMPTE ST 2084.
PQ_M1, PQ_M2 = 2610 / 16384, 2523 / 32
PQ_C1, PQ_C2, PQ_C3 = 3424 / 4096, 2413 / 128, 2392 / 128
PQ_PEAK = 10000.0
GAMMA = 2.4  # ITU-R BT.1886

TRANSFERS = ("sdr", "pq", "hlg", "linear")
# The shares of red, green and blue in the luminance.
PRIMARIES = {"bt709": (0.2126, 0.7152, 0.0722), "bt2020": (0.2627, 0.678, 0.0593)}
PRIMARIES |= {"p3": (0.229, 0.6917, 0.0793), "dci-p3": (0.2095, 0.7216, 0.0689)}
PRIMARIES |= {"bt470bg": (0.222, 0.7067, 0.0713), "smpte170m": (0.2124, 0.701, 0.0866)}


def pq_luminance(signal: NDArray[Any]) -> NDArray[Any]:
    rooted = signal ** (1 / PQ_M2)
    return PQ_PEAK * ((rooted - PQ_C1).clip(0) / (PQ_C2 - PQ_C3 * rooted)) ** (1 / PQ_M1)


def bt1886_luminance(signal: NDArray[Any], white: float, black: float) -> NDArray[Any]:
    low, high = black ** (1 / GAMMA), white ** (1 / GAMMA)
    return (low + (high - low) * signal) ** GAMMA
