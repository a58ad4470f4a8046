"""Chooses a few stretches of a source that stand for all of it, by its scenes and their difficulty."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.events import changes, scene_cuts, signs_of_cuts
from torchvqa.alignment.thumbnails import luma_shares, thumbnails
from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.media.chunks import read_chunks
from torchvqa.media.geometry import Geometry
from torchvqa.media.source import Source
from torchvqa.scoring.options import Progress

_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.08, 20, 120
_SAMPLE_SECONDS = 0.9  # longer ones cover too few scenes, and shorter ones are coded unlike the whole
_WHOLE_UP_TO = 1.5  # times the samples' length
_ROWS, _CHUNK = 24, 8
_KEY_INTERVAL = 250  # x264's and x265's
_MOST_POOLED = 30_000


class Sample(NamedTuple):
    """Frames from `start`, which stand for `weight` frames of the source. In those, `cuts` scenes begin."""

    start: int
    frames: int
    weight: int
    cuts: int


def choose_samples(source: Source, seconds: float | None, progress: Progress | None) -> list[Sample]:
    """About that many seconds, in the source's order; or one that is all of a short source."""
    traits, signs = _survey(source, progress)
    frames, fps = len(traits), source.fps or DEFAULT_FPS
    wanted = fps * (seconds or min(max(_SHARE * frames / fps, _LEAST_SECONDS), _MOST_SECONDS))
    if frames <= _WHOLE_UP_TO * wanted:
        return [Sample(0, frames, frames, 1)]
    length, starts = max(round(_SAMPLE_SECONDS * fps), 2), [0, *scene_cuts(signs)]
    traits[starts, -1] = traits[np.minimum(np.add(starts, 1), frames - 1), -1]  # a cut is no motion
    edges = [
        round(edge)
        for first, stop in itertools.pairwise([*starts, frames])
        for edge in np.linspace(first, stop, max(round((stop - first) / length), 1), endpoint=False)
    ]
    sizes = np.diff([*edges, frames])
    points = np.log(np.add.reduceat(traits, edges) / sizes[:, None] + 0.5)
    begins_scene, samples = np.isin(edges, starts), []
    for group in _groups(points, sizes, max(round(wanted / length), 1)):
        centre = np.average(points[group], 0, sizes[group])
        at = group[np.argmin(np.square(points[group] - centre).sum(1) / np.minimum(sizes[group], length))]
        samples.append(
            Sample(edges[at], int(sizes[at]), int(sizes[group].sum()), int(begins_scene[group].sum()))
        )
    return sorted(samples)


def _survey(source: Source, progress: Progress | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each frame's brightness, contrast, fine detail and fine change; and its `signs_of_cuts`."""
    traits, coarse, done = [], [], 0
    last_rows = last_small = None
    unit = sum(luma_shares(source.layout))
    for chunk in read_chunks(source, source.pictures, Geometry.of(source), _CHUNK):
        small, luma = thumbnails(chunk.planes, source.layout), chunk.planes[source.layout.is_rgb].numpy()
        step = max(luma.shape[1] // _ROWS, 1)
        rows = luma[:, step // 2 :: step].reshape(len(luma), -1) * np.float32(unit)
        detail = np.abs(np.diff(rows, axis=1)).mean(1)
        traits.append(np.stack([small.mean(1), small.std(1), detail, changes(rows, last_rows)], 1))
        coarse.append(signs_of_cuts(small, last_small))
        last_rows, last_small, done = rows[-1], small[-1], done + len(rows)
        if progress:
            progress(done, source.expected_frames)
    return np.concatenate(traits), np.concatenate(coarse, 1)


def _groups(points: NDArray[Any], weights: NDArray[Any], count: int) -> list[NDArray[Any]]:
    """Up to that many, of like points: k-means, from splits of the group that is spread the most."""

    def offsets(group: NDArray[Any]) -> NDArray[Any]:
        return points[group] - np.average(points[group], 0, weights[group])

    def spread(group: NDArray[Any]) -> float:
        return float(weights[group] @ np.square(offsets(group)).sum(1))

    groups = [np.arange(len(points))]
    while len(groups) < count and spread(widest := max(groups, key=spread)) > 1e-9:
        centred = offsets(widest)
        is_beyond = centred @ np.linalg.eigh(centred.T @ (centred * weights[widest, None]))[1][:, -1] > 0
        groups = [*[group for group in groups if group is not widest], widest[is_beyond], widest[~is_beyond]]
        for _ in range(3):
            centres = np.stack([np.average(points[group], 0, weights[group]) for group in groups])
            nearest = np.square(points[:, None] - centres).sum(2).argmin(1)
            groups = [np.flatnonzero(nearest == at) for at in range(len(groups))]
            if not all(map(len, groups)):
                return list(filter(len, groups))
    return groups


def is_whole(samples: Sequence[Sample]) -> bool:
    return len(samples) == 1 and samples[0].frames == samples[0].weight


def _places(samples: Sequence[Sample]) -> list[range]:
    """Of each one's frames, once the samples are joined."""
    stops = list(itertools.accumulate(sample.frames for sample in samples))
    return [range(stop - sample.frames, stop) for sample, stop in zip(samples, stops, strict=True)]


def pooled_frames(samples: Sequence[Sample]) -> list[int]:
    """The joined samples' frames, each sample repeated for as long as what it stands for."""
    shrink = min(1, _MOST_POOLED / sum(sample.weight for sample in samples))
    return [
        place
        for sample, places in zip(samples, _places(samples), strict=True)
        for place in itertools.islice(itertools.cycle(places), max(round(sample.weight * shrink), 1))
    ]


def bytes_of_whole(samples: Sequence[Sample], sizes: Sequence[int]) -> float:
    """From each frame's bytes. A sample begins with a dear frame, which the whole has less often."""
    total = 0.0
    for sample, places in zip(samples, _places(samples), strict=True):
        first, *rest = sizes[places.start : places.stop]
        fresh = min(max(sample.cuts, sample.cuts / 2 + sample.weight / _KEY_INTERVAL), sample.weight)
        total += fresh * first + (sample.weight - fresh) * float(np.mean(rest or [first]))
    return total
