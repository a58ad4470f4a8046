"""ColorVideoVDP's fitted parameters, as the constants that its arithmetic takes."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from torchvqa.assets.weights import find_weights
from torchvqa.core.errors import WeightsError

_BASE_FREQUENCY, _LOWEST_FREQUENCY = 0.1, 0.2  # cycles a degree
_CHANNEL_GAINS = (1.0, 1.45, 1.0, 1.0)
_TRANSIENT_PEAK = 5.0  # Hz
Constants = tuple[float, ...]


class Fitted(NamedTuple):
    """`weights` are the channels', `base_weights` theirs in the base band, and `jod` maps a norm to JOD."""

    masking: Constants
    weights: Constants
    base_weights: Constants
    of_stills: float
    jod: tuple[float, float]


def _read(name: str, folder: str | None) -> Any:
    if (path := find_weights(name, folder)).suffix != ".json" or (folder and path.name in folder):
        raise WeightsError(f"{folder}: cvvdp has two files of parameters, so weights must be their folder")
    return json.loads(path.read_text(encoding="utf-8"))


def fitted(folder: str | None) -> Fitted:
    given = _read("cvvdp_parameters", folder)
    limits = 10 ** given["mask_c"], given["mask_p"], 10 ** given["d_max"]
    return Fitted(
        (*limits, *given["mask_q"], *[2**weight for weight in given["xcm_weights"]]),
        (1.0, given["ch_chrom_w"], given["ch_chrom_w"], given["ch_trans_w"]),
        tuple(given["baseband_weight"]),
        given["image_int"],
        (given["jod_a"], given["jod_exp"]),
    )


def filter_length(fps: float) -> int:
    """About a quarter of a second."""
    return 2 * math.ceil(fps / 8) + 1


def taps_in_time(folder: str | None, fps: float) -> Constants:
    """For each of the last frames, its weight in the four channels."""
    given, length = _read("cvvdp_parameters", folder), filter_length(fps)
    warped = np.linspace(0, fps / 2, length // 2 + 1)[:, None] ** given["beta_tf"]
    warped[:, 3] = (warped[:, 3] - _TRANSIENT_PEAK ** given["beta_tf"][3]) ** 2
    responses = np.fft.irfft(np.exp(-warped / given["sigma_tf"]), length, axis=0)
    return tuple(np.fft.fftshift(responses, 0).ravel().tolist())


def band_tables(folder: str | None, pixels_per_degree: float, shorter_side: int) -> tuple[Constants, ...]:
    """For each band from the finest to the base, the constants of `contrast.sensitivities`."""
    table, correction = (
        _read("cvvdp_sensitivity", folder),
        _read("cvvdp_parameters", folder)["sensitivity_correction"],
    )
    frequencies = [pixels_per_degree / 2]
    while frequencies[-1] > _LOWEST_FREQUENCY and len(frequencies) < shorter_side.bit_length() - 2:
        frequencies.append(pixels_per_degree * 0.3228 / 2 ** len(frequencies))
    known, lights = np.log10(table["rho"]), np.log2(table["L_bkg"])
    logs = np.array([table[name] for name in ("o0_c1", "o0_c2", "o0_c3", "o5_c1")]) + correction / 20
    rate, bands = (len(lights) - 1) / (lights[-1] - lights[0]), []
    for band, frequency in enumerate(np.log10([*frequencies, _BASE_FREQUENCY])):
        at = int(np.clip(np.searchsorted(known, frequency) - 1, 0, len(known) - 2))
        share = (frequency - known[at]) / (known[at + 1] - known[at])
        seen = (logs[..., at] * (1 - share) + logs[..., at + 1] * share) * math.log2(10)
        if band < len(frequencies):  # past the first, a band of the pyramid holds half the contrast
            seen += np.log2(_CHANNEL_GAINS)[:, None] + (band > 0)
        rows = np.concatenate([seen, np.diff(seen, append=seen[:, -1:])], 1)
        bands.append((float(rate), float(-lights[0] * rate), *rows.ravel().tolist()))
    return tuple(bands)
