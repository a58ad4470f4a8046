import math

import numpy as np
from scipy.signal import correlate2d

from tests.oracles import motion

C1, C2 = 0.01**2, 0.03**2


def formula(mean_x, mean_y, variance_x, variance_y, covariance):
    top = (2 * mean_x * mean_y + C1) * (2 * covariance + C2)
    return top / ((mean_x**2 + mean_y**2 + C1) * (variance_x + variance_y + C2))


def ssim_map(x, y, window=None):
    if window is None:
        bell = np.exp(-(np.arange(-5, 6) ** 2) / (2 * 1.5**2))
        window = np.outer(bell, bell)
    mx, my, xx, yy, xy = (correlate2d(z, window / window.sum(), "valid") for z in (x, y, x * x, y * y, x * y))
    return formula(mx, my, xx - mx * mx, yy - my * my, xy - mx * my)


def halve(plane):
    height, width = plane.shape[0] // 2, plane.shape[1] // 2
    return plane[: 2 * height, : 2 * width].reshape(height, 2, width, 2).mean((1, 3))


def worst(values):
    ordered = np.sort(np.ravel(values))
    return ordered[: math.ceil(0.06 * ordered.size)].mean()


def mc_ssim(distorted, reference, search):
    """Lists of 4:2:0 planes (T, H, W) of 8-bit codes. Gives (S, T)."""
    luma = [halve(frame) for frame in reference[0]]
    fields = [getattr(motion, search)(luma[t], luma[t - 1], 8, 7) for t in range(1, len(luma))]
    spatial = temporal = 0
    for weight, step, xs, ys in zip((0.8, 0.1, 0.1), (1, 2, 2), distorted, reference, strict=True):
        xs, ys, size = [halve(x) / 255 for x in xs], [halve(y) / 255 for y in ys], 8 // step
        spatial += weight * np.mean([worst(ssim_map(x, y)) for x, y in zip(xs, ys, strict=True)])
        for x, y, field in zip(xs, ys, fields, strict=False):
            scores = []
            for row, column in np.ndindex(field.shape[:2]):
                left, top = np.array([column, row]) * size + field[row, column] // step
                a, b = (z[top : top + size, left : left + size] for z in (x, y))
                scores.append(
                    formula(a.mean(), b.mean(), a.var(), b.var(), (a * b).mean() - a.mean() * b.mean())
                )
            temporal += weight * worst(scores) / len(fields)
    return spatial, temporal
