import itertools
import math

import numpy as np
from scipy import ndimage


def unit(values):
    return (values - values.min()) / np.ptp(values) if np.ptp(values) > 1e-7 else 0 * values


def stationary(activation):
    """By power iteration of the lazy chain."""
    rows, columns = np.indices(activation.shape).reshape(2, -1)
    distance = (rows - rows[:, None]) ** 2 + (columns - columns[:, None]) ** 2
    nodes = unit(activation).ravel()
    edges = abs(nodes - nodes[:, None]) * np.exp(-distance / (2 * (0.15 * sum(activation.shape) / 2) ** 2))
    chain, mass = edges / edges.sum(0), np.full(len(nodes), 1 / len(nodes))
    for _ in range(3000):
        mass = (mass + chain @ mass) / 2
    return mass.reshape(activation.shape)


def neighbours(volume):
    kernel = np.ones((3, 3, 3)) / 26
    kernel[1, 1, 1] = 0
    return ndimage.correlate(volume, kernel, mode="nearest")


def motion_energy(grey):
    t, y, x = (np.indices((11, 11, 11)) - 5) / (1.5 * math.sqrt(2))
    bell = np.exp(-(t * t + y * y + x * x))

    def energy(u):
        second = 2 * u * u * bell
        pair = second - bell * second.sum() / bell.sum(), (u**3 - 2.254 * u) * bell
        return sum(ndimage.correlate(grey, kernel, mode="nearest") ** 2 for kernel in pair)

    return sum(abs(energy((t + s) / math.sqrt(2)) - energy((t - s) / math.sqrt(2))) for s in (x, y))


def volumetric(rgb):
    """One run (T, 3, H, W)."""
    r, g, b = rgb.swapaxes(0, 1)
    grey = rgb.mean(1)
    red, green, blue, yellow = (
        r - (g + b) / 2,
        g - (r + b) / 2,
        b - (r + g) / 2,
        (r + g) / 2 - abs(r - g) / 2 - b,
    )
    features = abs(grey - neighbours(grey)), abs(red - green) + abs(blue - yellow), motion_energy(grey)
    observed = [np.mean([unit(feature) for feature in features], 0)]
    binomial = np.einsum("i,j,k", *[np.array([1, 4, 6, 4, 1]) / 16] * 3)
    for _ in range(2):
        observed.append(ndimage.correlate(observed[-1], binomial, mode="nearest")[::2, ::2, ::2])

    def on_grid(volume, source, target):
        for level in range(source - 1, target - 1, -1):
            volume = ndimage.map_coordinates(
                volume, np.indices(observed[level].shape) / 2, order=1, mode="nearest"
            )
        step = 2 ** max(target - source, 0)
        return volume[::step, ::step, ::step]

    volumes, velocities = list(observed), [0, 0, 0]
    for _ in range(10):
        for scale, volume in enumerate(volumes):
            others = np.mean(
                [on_grid(volumes[other], other, scale) for other in range(3) if other != scale], 0
            )
            slope = 2 * (volume - observed[scale]) + 2 * (volume - neighbours(volume)) + 2 * (volume - others)
            velocities[scale] = 0.5 * velocities[scale] - 0.05 * slope
        volumes = [volume + velocity for volume, velocity in zip(volumes, velocities, strict=True)]
    return volumes[0]


def cells(array, count):
    """Adaptive pooling's cells of (..., h, w), in raster order."""
    spans = [
        [slice(i * side // count, -(-(i + 1) * side // count)) for i in range(count)]
        for side in array.shape[-2:]
    ]
    return [array[..., rows, columns] for rows, columns in itertools.product(*spans)]


def layer_quality(x, y):
    matches = []
    while not matches or math.ceil(x.shape[1] / 2 ** len(matches)) >= 7:
        sums = [[cell.sum((1, 2)) for cell in cells(maps, 2 ** len(matches))] for maps in (x, y)]
        matches.append(
            np.mean([np.minimum(a / a.sum(), b / b.sum()).sum() for a, b in zip(*sums, strict=True)])
        )
    deviation = np.std(matches, ddof=1) if len(matches) > 1 else 0
    return (1 - deviation) * np.average(matches, weights=1 / np.arange(1, len(matches) + 1))


def cnn_vqm(features, video, image):
    """Each argument is a pair, distorted first: [layer][frame] feature maps, and [frame] saliencies."""

    def weighted(which, layer, time):
        maps = features[which][layer][time]
        return maps * np.reshape(
            [cell.max() for cell in cells(video[which][time], maps.shape[1])], maps.shape[1:]
        )

    layers, frames = range(len(features[0])), range(len(video[0]))
    scores = [[layer_quality(weighted(0, n, time), weighted(1, n, time)) for n in layers] for time in frames]
    quality = np.prod(scores, 1) ** (1 / len(layers))
    varying = np.array([quality[max(time - 2, 0) : time + 3].var() > quality.var() for time in frames])
    of_video, of_image = (abs((x**2).sum((1, 2)) / (y**2).sum((1, 2)) - 1) for x, y in (video, image))
    by_variance, by_energy = (
        quality[keep].mean() if keep.any() else quality.mean() for keep in (varying, of_video > of_image)
    )
    combined = by_variance if of_video.sum() > of_image.sum() else by_energy
    return {"vq2": quality.mean(), "vwvq2": by_variance, "ewvq2": by_energy, "combined_vq2": combined}
