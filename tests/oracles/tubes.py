import math

import numpy as np
import pywt


def daly(rho, theta, light=50, area=300, metres=0.66):
    a, b = 0.801 * (1 + 0.7 / light) ** -0.2, 0.3 * (1 + 100 / light) ** 0.15

    def s1(r):
        window = ((3.23 * (r * r * area) ** -0.3) ** 5 + 1) ** -0.2
        return window * a * 0.9 * r * np.exp(-b * 0.9 * r) * np.sqrt(1 + 0.06 * np.exp(b * 0.9 * r))

    return 250 * np.minimum(s1(rho), s1(rho / (0.856 * metres**0.14 * (0.11 * np.cos(4 * theta) + 0.89))))


def wavelet_level(plane):
    """PyWavelets' bands, cut to the plane and scaled to gains of 1."""
    rows, columns = (plane.shape[0] + 1) // 2, (plane.shape[1] + 1) // 2
    low, details = pywt.dwt2(plane, "bior4.4", "reflect")
    cut = [band[2 : 2 + rows, 2 : 2 + columns] / 2 for band in (low, *details)]
    return cut[0], [-cut[1], -cut[2], cut[3]]


def visible_error(x, y, pixels_per_degree):
    nyquist = pixels_per_degree / 2
    levels = max(1, round(math.log2(nyquist / 1.5)))

    def gain(level, down, across):
        fy, fx = np.meshgrid(
            *[(np.arange(16) + 0.5 + 16 * high) / 16 * nyquist / 2**level for high in (down, across)]
        )
        return daly(np.hypot(fx, fy), np.arctan2(fy, fx)).mean()

    def analyse(luma):
        slopes = np.zeros((luma.shape[0] // 8, luma.shape[1] // 8))
        for row, column in np.ndindex(slopes.shape):
            codes = np.round(luma[8 * row : 8 * row + 8, 8 * column : 8 * column + 8] * 255).clip(0, 255)
            shares = np.unique(codes, return_counts=True)[1] / 64
            slopes[row, column] = 0.65 + 0.2 / (1 + np.exp(2 * ((shares * np.log2(shares)).sum() + 3)))
        low, bands = luma / 0.45 - 1, []
        for level in range(1, levels + 1):
            low, details = wavelet_level(low)
            bands += [
                (level, band * gain(level, *high), 1 / 3)
                for band, high in zip(details, [(1, 0), (0, 1), (1, 1)], strict=True)
            ]
        for level, band, share in [*bands, (levels, low * gain(levels, 0, 0), 1)]:
            index = [
                np.minimum(np.arange(n) * 2**level // 8, m - 1)
                for n, m in zip(band.shape, slopes.shape, strict=True)
            ]
            yield (
                level,
                band,
                share,
                (1 + (0.0153 * (392.5 * abs(band)) ** slopes[np.ix_(*index)]) ** 4) ** 0.25,
            )

    total = np.zeros([(side + 1) // 2 for side in x.shape])
    for (level, a, share, mask_a), (_, b, _, mask_b) in zip(analyse(x), analyse(y), strict=True):
        error = (a - b) / np.maximum(mask_a, mask_b)
        total += share * error[np.ix_(*[np.arange(side) >> (level - 1) for side in total.shape])] ** 2
    return np.sqrt(total / (levels + 1))


def follow(maps, vectors, dominant, time, top, left, length):
    """The distortions along one tube, oldest first. `maps` have the frame's size."""
    height, width = maps[0].shape
    values = []
    while True:
        values.insert(0, maps[time][top : top + 8, left : left + 8].mean())
        block = min((top + 4) // 8, height // 8 - 1), min((left + 4) // 8, width // 8 - 1)
        x, y = np.array([left, top]) + 3.5 + dominant[time][block]
        if len(values) == length or time == 0 or not (0 <= x <= width - 1 and 0 <= y <= height - 1):
            return values
        left, top = np.clip([left, top] + vectors[time][block], 0, [width - 8, height - 8])
        time -= 1


def smoothed(values, fps):
    """A weighted mean: each sample's gain, times what the later samples leave of it."""
    steps = np.diff(values, prepend=values[0])
    gains = 1 - np.exp(-1 / fps / np.where(abs(steps) > 0.01, 0.2, 0.4))
    return np.average(values, weights=[gain * np.prod(1 - gains[at + 1 :]) for at, gain in enumerate(gains)])


def variation(values):
    steps = np.diff(values)
    seen = steps[abs(steps) > 0.01]
    changes = (seen[1:] * seen[:-1] < 0).sum()
    if not changes and len(steps) and abs(steps[-1]) > 0.01:
        changes = 1
    return 3 * max(abs(seen), default=0) * math.exp(-((changes - 1) ** 2) / 2)


def long_term(series):
    changes = sorted((step if step > 0 else -0.25 * step for step in np.diff(series)), reverse=True)
    return np.mean(series) + min(np.mean(series), 10 * np.mean(changes[: math.ceil(len(changes) / 20)]))


def tube_vqa(x, y, vectors, dominant, fps, pixels_per_degree):
    """(D, VQA1, VQA2, the loss)."""
    halves = [visible_error(*pair, pixels_per_degree) for pair in zip(x, y, strict=True)]
    maps = [half.repeat(2, 0).repeat(2, 1)[: x.shape[1], : x.shape[2]] for half in halves]
    frames, in_loss = [], []
    for time in range(len(x)):
        corners = [(8 * row, 8 * column) for row, column in np.ndindex(vectors.shape[1:3])]
        tubes = [follow(maps, vectors, dominant, time, *corner, round(0.4 * fps)) for corner in corners]
        own, smooth, raised = np.array([(each[-1], smoothed(each, fps), variation(each)) for each in tubes]).T
        frames.append(np.sqrt(np.mean((smooth * (1 + raised)) ** 2)))
        in_loss.append(np.sqrt(np.mean((own * (1 + raised / (1 + raised))) ** 2)))
    before = [np.sqrt(np.mean(half**2)) for half in halves]
    return long_term(frames), np.mean(before), long_term(before), long_term(in_loss)
